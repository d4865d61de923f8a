/* The slot, then the distribution of a slot's traffic, and then the process behind its ranks. */
#include <math.h>

#include "study/fit/arrivals/fitter.h"
#include "study/fit/arrivals/series.h"
#include "util/json_build.h"
#include "util/limits.h"

/* Near d = 0.5, the share of the variance that a sample hides is too uncertain to restore. */
#define MOST_UNSEEN 0.4

static struct slots slots_of_values(struct sample values, struct fitted *fitted)
{
    struct slots slots = {.length = 1, .amounts = sample_aggregate(values, 1)};
    json_add_sentence(fitted->notes,
                      "The table has no times, so each value is taken as the packets in a "
                      "slot of 1 s. Change \"slot\" and \"unit\" to suit.");
    struct moments moments = sample_moments(values);
    if (moments.least < 0) {
        double lift = sqrt(moments.variance) - moments.least;
        for (size_t i = 0; i < values.count; i++)
            slots.amounts.at[i] += lift;
        json_add_sentence(fitted->notes,
                          "Traffic cannot be negative, so %.4g was added to each value.", lift);
    }
    return slots;
}

static struct slots slots_of_packets(const struct workload *workload, struct fitted *fitted)
{
    struct slots slots = series_slots(workload);
    if (!slots.is_own)
        json_add_sentence(fitted->notes,
                          "The traffic shows no slot of its own, so one was chosen that is "
                          "short enough to keep its bursts.");
    if (slots.is_bursty)
        json_add_sentence(fitted->notes,
                          "The trace sends each slot's packets in a burst, but the model "
                          "spreads them evenly over the slot.");
    return slots;
}

/* That of the whole trace, with the parts of slots at its ends. */
static double mean_amount(const struct workload *workload, const struct slots *slots)
{
    if (!workload_has_times(workload))
        return sample_mean(slots->amounts);
    return slots->length / workload_mean_gap(workload) *
           (slots->full_size > 0 ? sample_mean(workload->sizes) : 1);
}

static void fit_amounts(const struct fit_request *request, struct sample amounts, double mean,
                        json_t *arrivals, json_t *details)
{
    struct moments moments = sample_moments(amounts);
    if (moments.scv < 1e-12) {
        json_object_update_new(arrivals, json_pack("{sf sf}", "mean", mean, "stddev", 0.0));
        json_object_set_new(details, "process", json_string("constant"));
        return;
    }
    json_t *marginal = series_marginal(amounts, mean);
    struct sample normal = marginal ? series_normal_scores(amounts) : sample_aggregate(amounts, 1);

    /* Ties lose a part of the variance, and weaken each correlation as that much noise would. */
    double noise = marginal ? fmax(1 - sample_moments(normal).variance, 0) : 0;
    struct fitted_process found = series_process(normal, noise, request, details);
    sample_free(&normal);

    /* A table's own deviation is what its reader expects to see. */
    double unseen = workload_has_times(request->workload) ? fmin(found.unseen, MOST_UNSEEN) : 0;
    double stddev = sqrt(moments.variance * (marginal ? 1 : 1 + unseen));
    json_object_update_new(
        arrivals, json_pack("{sf sf so*}", "mean", mean, "stddev", stddev, "marginal", marginal));
    json_object_set_new(details, "marginal",
                        marginal ? json_copy(json_object_get(marginal, "dist"))
                                 : json_string("normal"));
    if (json_object_size(found.process) > 0)
        json_object_set(arrivals, "process", found.process);
    json_decref(found.process);
}

static bool check_slots(const struct slots *slots, double mean, struct error *error)
{
    if (slots->amounts.count < SERIES_LEAST_SLOTS)
        return fail_input(error,
                          "series needs %d slots, and the trace lasts %zu of %g s; give a longer "
                          "trace, or finer times",
                          SERIES_LEAST_SLOTS, slots->amounts.count, slots->length);
    if (!(mean >= 1e-6 && sample_mean(slots->amounts) > 0))
        return fail_input(error, "the slots are all but empty, so a series would send nothing; "
                                 "give larger values, or a trace with more than one burst");
    if (mean > LIMIT_RATE * slots->length * fmax(slots->full_size, 1))
        return fail_input(error,
                          "%g in each slot is over the limit of %.0e packets a second; "
                          "give the values in a larger unit",
                          mean, LIMIT_RATE);
    return true;
}

static bool fit(const struct fit_request *request, struct fitted *fitted, struct error *error)
{
    const struct workload *workload = request->workload;
    struct slots slots = workload_has_times(workload) ? slots_of_packets(workload, fitted)
                                                      : slots_of_values(workload->values, fitted);
    slots.length = round(slots.length * 1e9) / 1e9;
    double mean = mean_amount(workload, &slots);
    bool is_valid = check_slots(&slots, mean, error);
    if (is_valid) {
        const char *unit = slots.full_size > 0 ? "bytes" : "packets";
        json_t *arrivals =
            json_pack("{ss sf ss}", "model", "series", "slot", slots.length, "unit", unit);
        json_object_set_new(fitted->source, "arrivals", arrivals);
        if (slots.full_size > 0)
            json_object_set_new(fitted->source, "size", json_integer((json_int_t)slots.full_size));
        json_object_update_new(fitted->details,
                               json_pack("{sf sI ss}", "slot", slots.length, "slots",
                                         (json_int_t)slots.amounts.count, "unit", unit));
        fit_amounts(request, slots.amounts, mean, arrivals, fitted->details);
    }
    sample_free(&slots.amounts);
    return is_valid;
}

const struct fitter series_fitter = {.name = "series",
                                     .least_gaps = 100,
                                     .most_order = SERIES_MOST_TERMS,
                                     .takes_values = true,
                                     .may_refuse = true,
                                     .fit = fit};
