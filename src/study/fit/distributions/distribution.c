/* Prepares the sample, and reports on the ranked fits. */
#include "study/fit/distributions/distribution.h"

#include <math.h>
#include <stdio.h>

#include "study/fit/distributions/goodness.h"
#include "study/stats/thinning.h"
#include "util/progress_bar.h"

#define PICTURED 3
#define FEW_OBSERVATIONS 30
#define MANY_OBSERVATIONS 10000
#define LEVEL 0.05
#define NOTABLE_MISS 0.1

#define FEW_DISTINCT 32
#define ZERO_EXCESS 20 /* times as many zeros as rounding explains */

struct study {
    const struct distribution_options *options;
    struct dist_data all;
    struct dist_data fitted; /* `all`, or a copy without its zeros */
    struct dist_data tested; /* `fitted`, or a thinned copy */
    size_t zeros;            /* that were set apart */
    size_t stride;
    json_t *notes;
};

/* Zeros that rounding cannot explain, as between the packets of a batch, are a part of their own.
 */
static size_t zeros_to_set_apart(const struct dist_data *data)
{
    if (data->least != 0 || data->distinct.count < (data->step > 0 ? FEW_DISTINCT : 3))
        return 0;
    size_t zeros = sorted_count_up_to(data->sorted, 0);
    double near = data->sorted.at[(size_t)fmin((double)zeros + 10, data->n - 1)];
    double explained =
        (double)(sorted_count_up_to(data->sorted, near) - zeros) * data->step / 2 / near;
    return (double)zeros > ZERO_EXCESS * explained ? zeros : 0;
}

static struct study prepare(struct sample sample, const struct distribution_options *options)
{
    struct study study = {options, .stride = 1, .notes = json_array()};
    enum dimension dimension = options->dimension;
    struct sample sorted = sample_sorted(sample);
    study.all = study.fitted = dist_data_make(sorted, dist_rounding_step(sorted, dimension));
    study.zeros = zeros_to_set_apart(&study.all);
    if (study.zeros > 0) {
        struct sample rest =
            sample_sorted((struct sample){sorted.at + study.zeros, sorted.count - study.zeros});
        study.fitted = dist_data_make(rest, dist_rounding_step(rest, dimension));
        json_add_sentence(study.notes,
                          "%.3g%% of the values are 0, more than rounding explains. Each candidate "
                          "is a mixture of 0 and a fit to the rest, which is what is tested.",
                          100 * (double)study.zeros / study.all.n);
    }
    study.tested = study.fitted;
    struct phrase step = phrase_time(study.fitted.step);
    if (dimension != DIMENSION_TIME)
        snprintf(step.text, sizeof step.text, "%.4g", study.fitted.step);
    if (study.fitted.step > 0 && !study.fitted.is_whole)
        json_add_sentence(study.notes,
                          "The values come in steps of %s, so each stands for an interval.",
                          step.text);
    return study;
}

static void thin_if_correlated(struct study *study, struct sample sample)
{
    double strongest;
    size_t stride = thinning_stride(sample, &strongest);
    if (stride == 1)
        return;
    struct sample kept = sample_room(sample.count / stride + 1);
    for (size_t i = 0; i < sample.count; i += stride)
        if (study->zeros == 0 || sample.at[i] != 0)
            kept.at[kept.count++] = sample.at[i];
    sample_sort(&kept);
    char remedy[80] = "the p-values are not to be trusted";
    if (kept.count > 1 && kept.at[kept.count - 1] - kept.at[0] > study->fitted.step / 2) {
        study->stride = stride;
        study->tested = dist_data_make(kept, study->fitted.step);
        snprintf(remedy, sizeof remedy, "they use one value in %zu", stride);
    } else {
        sample_free(&kept);
    }
    json_add_sentence(study->notes,
                      "The values are correlated (autocorrelation %.2f), which draws from a "
                      "distribution will not be. The tests assume independence, so %s.",
                      strongest, remedy);
}

/* A thinned sample gets its own fit of the form, since the p-values allow for just that. */
static struct goodness add_tests(const struct study *study, const struct fitted_dist *fitted,
                                 json_t *entry)
{
    struct goodness goodness = goodness_measure(&fitted->dist, &study->fitted);
    json_set_figure(entry, "distance", goodness.ks.statistic);
    struct arena arena = {0};
    struct fitted_dist again;
    bool is_refitted = study->stride > 1 && ranking_refit(fitted, &study->tested, &arena, &again);
    const struct fitted_dist *judged = is_refitted ? &again : fitted;
    if (study->stride > 1)
        goodness = goodness_measure(&judged->dist, &study->tested);
    goodness_judge(&goodness, judged, &study->tested, study->options->seed);
    json_t *chi2 = test_result_json(goodness.chi2);
    json_object_set_new(chi2, "cells", json_integer((json_int_t)goodness.cells));
    if (goodness.freedom > 0)
        json_object_set_new(chi2, "df", json_integer(goodness.freedom));
    json_object_set_new(entry, "chi2", chi2);
    json_object_set_new(entry, "ks", test_result_json(goodness.ks));
    json_object_set_new(entry, "ad", test_result_json(goodness.ad));
    if (is_refitted)
        json_decref(again.json);
    arena_free(&arena);
    return goodness;
}

static const char *method_name(enum fit_method method)
{
    return (const char *[]){"mle", "moments", "least-squares", "percentiles"}[method];
}

static const char *variant_of(const struct candidate *candidate)
{
    if (candidate->is_shifted || candidate->form->flags & FORM_FROM_ZERO)
        return "shifted ";
    return candidate->form->flags & FORM_STANDARD ? "standard " : "";
}

static struct named_fit name_fit(const struct study *study, const struct fitted_dist *fitted)
{
    double share = (double)study->zeros / study->all.n;
    struct named_fit fit = {.distribution = json_incref(fitted->json),
                            .parameters = (int)fitted->parameters + (share > 0)};
    snprintf(fit.name, sizeof fit.name, "%s%s", variant_of(&fitted->candidate),
             fitted->candidate.form->name);
    if (share > 0)
        fit.distribution =
            json_pack("{ss s[oo] s[io]}", "dist", "mixture", "weights", json_rounded(share, 7),
                      json_rounded(1 - share, 7), "parts", 0, fit.distribution);
    return fit;
}

/* Takes over the named fit's distribution. */
static json_t *describe(const struct study *study, const struct fitted_dist *fitted,
                        const struct named_fit *fit)
{
    const struct candidate *candidate = &fitted->candidate;
    double n = study->all.n, zeros = (double)study->zeros, likelihood = fitted->log_likelihood;
    if (zeros > 0)
        likelihood += zeros * log(zeros / n) + (n - zeros) * log1p(-zeros / n);
    json_t *entry = json_pack("{ss ss so ss si}", "name", fit->name, "family",
                              candidate->form->name, "distribution", fit->distribution, "method",
                              candidate->branches ? "em" : method_name(candidate->method),
                              "parameters", fit->parameters);
    return WITH_FIGURES(entry, {"mean", fitted->dist.mean * (1 - zeros / n)},
                        {"log_likelihood", likelihood},
                        {"aic", 2 * fit->parameters - 2 * likelihood},
                        {"bic", fit->parameters * log(study->fitted.n) - 2 * likelihood});
}

static void remark_on_best(const struct study *study, const struct fitted_dist *best,
                           bool is_rejected)
{
    if (study->fitted.n < FEW_OBSERVATIONS)
        json_add_sentence(study->notes,
                          "%.0f values are too few to tell families apart, and the p-values are "
                          "rough. Collect at least %d.",
                          study->fitted.n, FEW_OBSERVATIONS);
    if (best->is_capped)
        json_add_sentence(study->notes,
                          "The best fit's tail is too heavy to have a mean, so it has a \"max\". "
                          "The mean depends on that: set it to the largest value that can occur.");
    double miss = best->dist.mean / dist_summarize(&study->fitted, 0).mean - 1;
    if (study->fitted.least >= 0 && fabs(miss) > NOTABLE_MISS)
        json_add_sentence(study->notes,
                          "The best fit's mean is %.0f%% %s the data's, so it would give another "
                          "load. The method of moments keeps the mean.",
                          100 * fabs(miss), miss > 0 ? "above" : "below");
    if (best->candidate.form == &choice_form)
        json_add_sentence(study->notes, "A choice repeats the data's own frequencies, so no test "
                                        "can reject it.");
    if (is_rejected)
        json_add_sentence(
            study->notes, "Anderson-Darling rejects even the best fit. %s",
            study->tested.n >= MANY_OBSERVATIONS
                ? "On so many values it rejects nearly anything: judge by the distance."
                : "An \"empirical\" distribution would follow the data itself.");
}

static bool add_candidates(struct study *study, struct sample sample, json_t *report,
                           json_t *candidates, struct error *error)
{
    const struct distribution_options *options = study->options;
    struct dist_ranking *ranking = ranking_make(&study->fitted, options);
    struct named_fit fits[MOST_FITTED];
    size_t count = ranking->count;
    if (options->with_tests)
        thin_if_correlated(study, sample);
    for (size_t i = 0; i < count; i++) {
        fits[i] = name_fit(study, &ranking->at[i]);
        json_t *entry = describe(study, &ranking->at[i], &fits[i]);
        json_array_append_new(candidates, entry);
        if (options->with_tests)
            progress_bar_show("Testing the fits", (double)i / (double)count);
        bool is_rejected =
            options->with_tests && add_tests(study, &ranking->at[i], entry).ad.p < LEVEL;
        if (i == 0)
            remark_on_best(study, &ranking->at[0], is_rejected);
    }
    ranking_free(ranking);
    if (count > 0 && options->with_pictures)
        json_object_set_new(report, "pictures",
                            dist_pictures(&study->all, fits, count < PICTURED ? count : PICTURED));
    return count > 0 || fail_input(error, "no family%s suits these %s values, from %g to %g%s; %s",
                                   options->families ? " of those named" : "",
                                   phrase_count(sample.count).text, study->all.least,
                                   study->all.most, study->all.is_whole ? "" : " and not all whole",
                                   options->families ? "name others, or none" : "check the data");
}

static void add_constant(const struct study *study, json_t *candidates)
{
    double value = study->all.least;
    json_t *entry = json_pack("{ss ss sf si sf sf sf sf}", "name", "constant", "family", "constant",
                              "distribution", value, "parameters", 1, "mean", value,
                              "log_likelihood", 0.0, "aic", 2.0, "bic", log(study->all.n));
    static const char *const tests[] = {"chi2", "ks", "ad"};
    for (size_t i = 0; study->options->with_tests && i < LENGTH(tests); i++)
        json_object_set_new(entry, tests[i], test_result_json((struct test_result){0, 1}));
    json_array_append_new(candidates, entry);
    json_add_sentence(study->notes, "%s %.15g, so the data is a constant, with nothing to fit.",
                      study->all.n > 1 ? "Every value is" : "The only value is", value);
}

static void study_free(struct study *study)
{
    if (study->stride > 1)
        dist_data_free(&study->tested);
    if (study->zeros > 0)
        dist_data_free(&study->fitted);
    dist_data_free(&study->all);
    json_decref(study->notes);
}

size_t rank_distributions(struct sample sample, const struct distribution_options *options,
                          struct named_fit fits[MOST_FITTED], double *step)
{
    struct study study = prepare(sample, options);
    size_t count = 0;
    if (study.all.distinct.count > 1) {
        struct dist_ranking *ranking = ranking_make(&study.fitted, options);
        for (; count < ranking->count; count++)
            fits[count] = name_fit(&study, &ranking->at[count]);
        ranking_free(ranking);
    }
    *step = count > 0 ? study.fitted.step : 0;
    study_free(&study);
    return count;
}

json_t *fit_distribution(struct sample sample, const struct distribution_options *options,
                         struct error *error)
{
    if (!fit_check_families(options->families, error) ||
        (sample.count == 0 && !fail_input(error, "there are no values to fit")))
        return NULL;
    if (options->with_tests)
        progress_bar_show("Fitting", NAN);
    struct study study = prepare(sample, options);
    json_t *candidates = json_array();
    json_t *report = json_pack("{sI ss ss sf so sO}", "n", (json_int_t)sample.count, "unit",
                               (const char *[]){"", "s", "B"}[options->dimension], "method",
                               method_name(options->method), "step", study.fitted.step,
                               "candidates", candidates, "notes", study.notes);
    json_set_figure(report, "mean", dist_summarize(&study.all, 0).mean);
    bool found = true;
    if (study.all.distinct.count == 1)
        add_constant(&study, candidates);
    else
        found = add_candidates(&study, sample, report, candidates, error);
    if (options->with_tests) {
        json_object_set_new(report, "tested", json_integer((json_int_t)study.tested.n));
        json_object_set_new(report, "stride", json_integer((json_int_t)study.stride));
        json_object_set_new(report, "seed", json_integer((json_int_t)options->seed));
        progress_bar_hide();
    }
    study_free(&study);
    if (!found)
        json_decref(report);
    return found ? report : NULL;
}
