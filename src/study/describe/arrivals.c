/* The arrivals beside a Poisson process of their rate. */
#include <gsl/gsl_randist.h>
#include <math.h>

#include "study/describe/parts.h"
#include "study/stats/workload.h"

#define LEAST_WINDOWS 20
#define MOST_DECADES 9
#define PICTURED_SCALES 5
#define PICTURED_BINS 150

static json_t *describe_dispersion(struct analysis *analysis)
{
    const struct workload *workload = analysis->workload;
    json_t *list = json_array();
    double longest = workload_duration(workload) / LEAST_WINDOWS;
    if (longest <= 0)
        return list;
    double shortest = fmax(workload_mean_gap(workload) / 2, longest / pow(10, MOST_DECADES));
    double scale = next_round_scale(fmax(shortest, workload->resolution / 2));
    while (scale <= longest) {
        analysis->last_scale = scale;
        analysis->last_dispersion = dispersion_index(workload->times, scale);
        json_array_append_new(list,
                              FIGURES({"scale", scale}, {"index", analysis->last_dispersion}));
        scale = next_round_scale(scale);
    }
    return list;
}

static json_t *describe_poisson(struct analysis *analysis)
{
    const struct workload *workload = analysis->workload;
    if (workload->gaps.count < POISSON_TEST_LEAST_GAPS || workload_duration(workload) <= 0) {
        if (workload_has_times(workload))
            json_add_sentence(analysis->notes,
                              "The test for a Poisson process needs %d gaps, not all of them 0.",
                              POISSON_TEST_LEAST_GAPS);
        return json_pack("{sn}", "rejected");
    }
    struct poisson_test test = analysis->poisson = poisson_test(workload);
    return json_pack("{sb so so so so so}", "rejected", test.p < POISSON_LEVEL, "p",
                     json_figure(test.p), "exponential", test_result_json(test.exponential),
                     "independent", test_result_json(test.independent), "steady",
                     test_result_json(test.steady), "dispersion", test_result_json(test.dispersed));
}

/* Around the middle packet, so that even the shortest stretch has some traffic. */
static json_t *picture_scale(const struct workload *workload, double bin, gsl_rng *random)
{
    double length = bin * PICTURED_BINS, middle = workload->times.at[workload->times.count / 2];
    double from = fmax(fmin(middle - length / 2, workload_duration(workload) - length), 0);
    json_t *counts = json_array(), *poisson = json_array();
    for (int i = 0; i < PICTURED_BINS; i++) {
        size_t count = sorted_count_below(workload->times, from + (i + 1) * bin) -
                       sorted_count_below(workload->times, from + i * bin);
        json_array_append_new(counts, json_integer((json_int_t)count));
        json_array_append_new(
            poisson, json_integer(gsl_ran_poisson(random, bin / workload_mean_gap(workload))));
    }
    return json_pack("{sf sf so so}", "bin", bin, "from", from, "counts", counts, "poisson",
                     poisson);
}

static json_t *picture_scales(const struct workload *workload)
{
    json_t *list = json_array();
    double longest = workload_duration(workload) / PICTURED_BINS;
    if (longest <= 0)
        return list;
    double step = pow(longest / workload_mean_gap(workload), 1.0 / (PICTURED_SCALES - 1));
    gsl_rng *random = gsl_rng_alloc(gsl_rng_taus2);
    for (int i = 0; i < PICTURED_SCALES; i++)
        json_array_append_new(
            list, picture_scale(workload, longest / pow(fmin(fmax(step, 2), 10), i), random));
    gsl_rng_free(random);
    return list;
}

void analysis_add_arrivals(struct analysis *analysis)
{
    bool has_times = workload_has_times(analysis->workload);
    if (has_times)
        json_object_set_new(analysis->report, "dispersion", describe_dispersion(analysis));
    json_object_set_new(analysis->report, "poisson", describe_poisson(analysis));
    if (has_times && analysis->options->with_pictures)
        json_object_set_new(analysis->report, "time_scales", picture_scales(analysis->workload));
}
