/* `fit --model auto`: the simplest model that matches. */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>

#include "study/fit/fitted_model.h"
#include "study/fit/indicators.h"
#include "util/json_build.h"
#include "util/progress_bar.h"

#define MOST_CANDIDATES 12

struct candidates {
    const struct fitter *at[MOST_CANDIDATES];
    size_t count;
    bool memory_is_unsure; /* so `selfsimilar` must also be closer than `mmpp` */
};

struct search {
    const struct fit_target *target;
    struct baseline *baseline; /* NULL for a trace that is too short to compare */
    json_t *tried;
    struct fitted_model *best;
    struct error first_error;
};

static void add_candidate(struct candidates *list, const struct fitter *fitter, bool suits)
{
    for (size_t i = 0; i < list->count; i++)
        suits &= list->at[i] != fitter;
    assert(!suits || list->count < MOST_CANDIDATES);
    if (suits)
        list->at[list->count++] = fitter;
}

/* A model whose own mark is on the trace comes before the general ones that could mimic it. */
static struct candidates list_candidates(const struct fit_target *target, bool takes_all)
{
    struct indicators seen = indicators_of(target->request.workload);
    struct indicators steady = target->profile.json ? indicators_of(&target->profile.steady) : seen;
    struct candidates list = {0};
    bool is_clustered = seen.is_clustered && steady.is_clustered;
    bool is_correlated = takes_all && seen.is_correlated && steady.is_correlated;
    add_candidate(&list, &cbr_fitter, seen.is_regular || steady.is_regular);
    add_candidate(&list, &speech_fitter, takes_all && seen.is_voice);
    add_candidate(&list, &video_fitter, takes_all && seen.is_video);
    add_candidate(&list, &poisson_fitter, !is_clustered);
    add_candidate(&list, &onoff_fitter, seen.has_peak_rate || steady.has_peak_rate);
    add_candidate(&list, &series_fitter, takes_all && seen.has_slots);
    add_candidate(&list, &renewal_fitter, !is_clustered && !is_correlated);
    add_candidate(&list, &selfsimilar_fitter,
                  takes_all && is_clustered && seen.may_have_long_memory);
    list.memory_is_unsure = !seen.has_long_memory;
    add_candidate(&list, &mmpp_fitter, seen.is_bursty);
    add_candidate(&list, &series_fitter, takes_all && seen.may_have_slots);
    add_candidate(&list, &renewal_fitter, !is_correlated);
    add_candidate(&list, &trains_fitter, takes_all && seen.has_size_runs);
    add_candidate(&list, &map_fitter, takes_all);
    add_candidate(&list, &trains_fitter, takes_all && target->request.workload->sizes.count > 0);
    return list;
}

/* The trace cannot rule it out, and it gives a link the trace's delay. */
static bool is_adequate(const struct fitted_model *model)
{
    return model->comparison.verdict.outcome != OUTCOME_DIFFERS &&
           model->comparison.verdict.keeps_delay;
}

static bool is_closer(const struct fitted_model *model, const struct fitted_model *best)
{
    const struct verdict_of_checks *own = &model->comparison.verdict,
                                   *others = &best->comparison.verdict;
    if (is_adequate(model) != is_adequate(best))
        return is_adequate(model);
    return own->keeps_delay != others->keeps_delay ? own->keeps_delay
                                                   : own->distance < others->distance;
}

static bool is_decided(const struct search *search)
{
    return search->best && (!search->baseline || is_adequate(search->best) ||
                            fit_is_late(&search->target->request));
}

static void try_model(struct search *search, const struct fitter *fitter, bool with_profile)
{
    struct error error;
    json_t *row = json_pack("{ss sb sb sn}", "model", fitter->name, "profile", with_profile,
                            "match", false, "outcome");
    json_array_append_new(search->tried, row);
    struct fitted_model *model = fitted_model_fit(search->target, fitter, with_profile, &error);
    if (!model || (search->baseline && !fit_is_too_late_to_compare(&search->target->request) &&
                   !fitted_model_compare(model, search->baseline, &error))) {
        json_object_set_new(row, "failures", json_pack("[s]", error.text));
        if (!search->first_error.status)
            search->first_error = error;
        fitted_model_free(model);
        return;
    }
    struct comparison_result result = model->comparison;
    json_object_set_new(row, "match",
                        result.report ? json_boolean(result.verdict.outcome == OUTCOME_MATCH)
                                      : json_null());
    json_object_set_new(row, "outcome",
                        result.report ? json_string(outcome_name(result.verdict.outcome))
                                      : json_null());
    json_set_figure(row, "distance", result.verdict.distance);
    json_object_set_new(row, "failures",
                        result.report ? json_incref(result.failures) : json_array());
    bool is_best = !search->best || is_closer(model, search->best);
    fitted_model_free(is_best ? search->best : model);
    if (is_best)
        search->best = model;
}

/* The drift may be the model's own slow changes, and a slight trend may be chance. */
static void try_with_and_without_profile(struct search *search, const struct fitter *fitter)
{
    bool has_profile = fitter_takes_profile(fitter) && search->target->profile.json;
    bool profile_first = has_profile && !search->target->profile.is_slight;
    try_model(search, fitter, profile_first);
    if (has_profile && !is_decided(search))
        try_model(search, fitter, !profile_first);
}

static json_t *explain(const struct search *search)
{
    const char *model = search->best->name;
    const char *with = search->best->has_profile ? " with a profile" : "";
    if (!search->baseline)
        return json_sprintf("The trace is too short to judge models by, and `%s` is the simplest "
                            "that suits it.",
                            model);
    if (!search->best->comparison.report)
        return json_sprintf(
            "`%s`%s is the first model that suits the trace, and the time limit left no other.",
            model, with);
    if (search->best->comparison.verdict.outcome == OUTCOME_MATCH)
        return json_sprintf(
            "`%s`%s is the simplest model that suits the trace and matches its packets.", model,
            with);
    if (is_adequate(search->best))
        return json_sprintf("`%s`%s is the simplest model that suits the trace and that its "
                            "packets do not rule out.",
                            model, with);
    return json_sprintf("No model that was tried matches the trace; `%s`%s is the closest.", model,
                        with);
}

struct fitted_model *choose_model(const struct fit_target *target, bool takes_all,
                                  struct error *error)
{
    struct compare_options options = {
        .seed = target->request.seed, .is_quick = true, .deadline = target->request.deadline};
    progress_bar_show("Measuring the trace", 0);
    struct candidates list = list_candidates(target, takes_all);
    struct search search = {.target = target,
                            .baseline = baseline_make(target->request.workload, &options, error),
                            .tried = json_array()};
    for (size_t i = 0; i < list.count; i++) {
        bool is_rival = i > 0 && list.memory_is_unsure && list.at[i - 1] == &selfsimilar_fitter &&
                        list.at[i] == &mmpp_fitter && !fit_is_late(&target->request);
        if (is_decided(&search) && !is_rival)
            break;
        char step[40];
        snprintf(step, sizeof step, "Trying %s", list.at[i]->name);
        progress_bar_show(step, (double)(i + 1) / (double)(list.count + 1));
        try_with_and_without_profile(&search, list.at[i]);
    }
    if (search.best) {
        search.best->reason = explain(&search);
        search.best->tried = json_incref(search.tried);
    } else {
        *error = search.first_error;
    }
    json_decref(search.tried);
    free(search.baseline);
    return search.best;
}

struct fitted_model *choose_map(const struct fit_target *target, struct error *error)
{
    struct fitted_model *map = fitted_model_fit(target, &map_fitter, false, error);
    if (!map || target->request.order || target->request.workload->sizes.count == 0 ||
        fit_is_late(&target->request))
        return map;
    struct compare_options options = {
        .seed = target->request.seed, .is_quick = true, .deadline = target->request.deadline};
    struct error unused;
    struct baseline *baseline = baseline_make(target->request.workload, &options, &unused);
    struct fitted_model *trains = NULL;
    if (baseline && fitted_model_compare(map, baseline, &unused) &&
        !map->comparison.verdict.keeps_delay)
        trains = fitted_model_fit(target, &trains_fitter, false, &unused);
    bool takes_trains =
        trains && fitted_model_compare(trains, baseline, &unused) && is_closer(trains, map);
    free(baseline);
    fitted_model_free(takes_trains ? map : trains);
    if (!takes_trains)
        return map;
    trains->name = map_fitter.name;
    json_add_sentence(trains->notes,
                      "A MAP of the gaps alone missed the link's delay, so this one was fitted as "
                      "`trains` does it, to the sizes and the gaps together.");
    return trains;
}
