#include "study/fit/choice.h"

#include <math.h>
#include <stdio.h>

#include "report/figure.h"
#include "report/report.h"
#include "study/fit/arrivals/fitters.h"
#include "study/fit/signs.h"
#include "util/json_build.h"
#include "util/progress_bar.h"

#define MOST_CANDIDATES 10
#define SLIGHT_DRIFT 0.15

struct candidates {
    const struct fitter *at[MOST_CANDIDATES];
    size_t count;
    bool memory_is_unsure; /* so `selfsimilar` must also be closer than `mmpp` */
};

struct search {
    const struct subject *subject;
    struct baseline *baseline; /* NULL for a trace that is too short to compare */
    json_t *tried, *best;
    double least_distance;
    struct error first_error;
};

static void offer(struct candidates *list, const struct fitter *fitter, bool suits)
{
    for (size_t i = 0; i < list->count; i++)
        suits &= list->at[i] != fitter;
    if (suits)
        list->at[list->count++] = fitter;
}

/* A model whose own mark is on the trace comes before the general ones that could mimic it. */
static struct candidates list_candidates(const struct subject *subject, enum choice choice)
{
    struct signs seen = signs_of(subject->request.workload);
    struct signs steady = subject->profile ? signs_of(&subject->steady) : seen;
    struct candidates list = {0};
    bool takes_all = choice == CHOICE_OF_ALL;
    bool is_clustered = seen.is_clustered && steady.is_clustered;
    bool is_correlated = takes_all && seen.is_correlated && steady.is_correlated;
    offer(&list, &cbr_fitter, seen.is_regular || steady.is_regular);
    offer(&list, &speech_fitter, takes_all && seen.is_voice);
    offer(&list, &poisson_fitter, !is_clustered);
    offer(&list, &onoff_fitter, seen.has_peak_rate || steady.has_peak_rate);
    offer(&list, &series_fitter, takes_all && seen.has_slots);
    offer(&list, &renewal_fitter, !is_clustered && !is_correlated);
    offer(&list, &selfsimilar_fitter, takes_all && is_clustered && seen.may_have_long_memory);
    list.memory_is_unsure = !seen.has_long_memory;
    offer(&list, &mmpp_fitter, seen.is_bursty);
    offer(&list, &series_fitter, takes_all && seen.may_have_slots);
    offer(&list, &renewal_fitter, !is_correlated);
    offer(&list, &map_fitter, takes_all);
    return list;
}

static bool is_settled(const struct search *search)
{
    return search->best && (!search->baseline || attempt_matches(search->best) ||
                            fit_is_late(&search->subject->request));
}

static void try_model(struct search *search, const struct fitter *fitter, bool with_profile)
{
    struct error error;
    json_t *row =
        json_pack("{ss sb sb}", "model", fitter->name, "profile", with_profile, "match", false);
    json_array_append_new(search->tried, row);
    json_t *attempt = attempt_fit(search->subject, fitter, with_profile, &error);
    if (!attempt || (search->baseline && !attempt_compare(attempt, search->baseline, &error))) {
        report_set(row, "failures", json_pack("[s]", error.text));
        if (!search->first_error.status)
            search->first_error = error;
        json_decref(attempt);
        return;
    }
    json_t *comparison = json_object_get(attempt, "comparison");
    double distance = fmin(figure_number(attempt, "comparison.distance"), INFINITY);
    report_set(row, "match", comparison ? json_boolean(attempt_matches(attempt)) : json_null());
    json_set_figure(row, "distance", distance);
    report_set(row, "failures",
               comparison ? json_incref(json_object_get(comparison, "failures")) : json_array());
    if (search->best && distance >= search->least_distance) {
        json_decref(attempt);
        return;
    }
    json_decref(search->best);
    search->best = attempt;
    search->least_distance = distance;
}

static bool is_slight_trend(const json_t *profile)
{
    const json_t *points = json_object_get(profile, "points");
    for (size_t i = 0; i < json_array_size(points); i++)
        if (fabs(json_number_value(json_array_get(json_array_get(points, i), 1)) - 1) >
            SLIGHT_DRIFT)
            return false;
    return !json_object_get(profile, "period");
}

/* The drift may be the model's own slow changes, and a slight trend may be chance. */
static void try_with_and_without_profile(struct search *search, const struct fitter *fitter)
{
    const json_t *profile = fitter_takes_profile(fitter) ? search->subject->profile : NULL;
    bool profile_first = profile && !is_slight_trend(profile);
    try_model(search, fitter, profile_first);
    if (profile && !is_settled(search))
        try_model(search, fitter, !profile_first);
}

static json_t *explain(const struct search *search)
{
    const char *model = report_text(search->best, "model");
    const char *with =
        json_object_get(attempt_source(search->best), "profile") ? " with a profile" : "";
    if (!search->baseline)
        return json_sprintf("The trace is too short to judge models by, and `%s` is the simplest "
                            "that suits it.",
                            model);
    if (attempt_matches(search->best))
        return json_sprintf("`%s`%s is the simplest model that suits the trace and matches it.",
                            model, with);
    return json_sprintf("No model that was tried matches the trace; `%s`%s is the closest.", model,
                        with);
}

json_t *choose_model(const struct subject *subject, enum choice choice, struct error *error)
{
    struct compare_options options = {.seed = subject->request.seed, .is_quick = true};
    progress_bar_show("Measuring the trace", 0);
    struct candidates list = list_candidates(subject, choice);
    struct search search = {.subject = subject,
                            .baseline = baseline_make(subject->request.workload, &options, error),
                            .tried = json_array()};
    for (size_t i = 0; i < list.count; i++) {
        bool is_rival = i > 0 && list.memory_is_unsure && list.at[i - 1] == &selfsimilar_fitter &&
                        list.at[i] == &mmpp_fitter && !fit_is_late(&subject->request);
        if (is_settled(&search) && !is_rival)
            break;
        char step[40];
        snprintf(step, sizeof step, "Trying %s", list.at[i]->name);
        progress_bar_show(step, (double)(i + 1) / (double)(list.count + 1));
        try_with_and_without_profile(&search, list.at[i]);
    }
    if (search.best) {
        report_set(search.best, "reason", explain(&search));
        json_object_set(search.best, "tried", search.tried);
    } else {
        *error = search.first_error;
    }
    json_decref(search.tried);
    baseline_free(search.baseline);
    return search.best;
}
