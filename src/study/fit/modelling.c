#include "study/fit/modelling.h"

#include <stdlib.h>
#include <string.h>

#include "report/report.h"
#include "study/figures.h"
#include "study/fit/fitted_model.h"
#include "study/fit/omissions.h"
#include "study/stats/conversations.h"
#include "study/stats/outliers.h"
#include "util/advice.h"
#include "util/progress_bar.h"
#include "util/text.h"

#define LEAST_GAPS_FOR_SILENCE 20
#define NOTABLE_CUT 0.01 /* of the bytes; loopback's largest frames lose one byte each */

/* The models that are not one source of one fitter's arrivals. */
static const struct composite {
    const char *name;
    struct fitted_model *(*fit)(const struct fit_request *request, struct error *error);
    size_t most_order;
    bool sends_packets; /* one for each of the trace's, so what it leaves out is the usual */
    bool is_compared;
} composites[] = {
    {"classes", fit_classes, MOST_CLASSES, true, true},
    {"flows", fit_flows, 0, false, true},
    {"users", fit_users, MOST_CLASSES, false, false},
    {"gilbert", fit_gilbert, 0, false, false},
};

static const struct composite *composite_named(const char *name)
{
    for (size_t i = 0; i < LENGTH(composites); i++)
        if (strcmp(composites[i].name, name) == 0)
            return &composites[i];
    return NULL;
}

size_t modelling_most_order(const char *model)
{
    const struct fitter *fitter = fitter_named(model);
    const struct composite *composite = composite_named(model);
    return fitter ? fitter->most_order : composite ? composite->most_order : 0;
}

bool modelling_takes(const struct workload *workload, const char *model)
{
    const struct fitter *fitter = fitter_named(model);
    struct error unused;
    size_t count = workload_has_times(workload) ? workload->gaps.count : workload->values.count;
    if (!fitter || count < fitter->least_gaps)
        return !fitter;
    if (!fitter->may_refuse)
        return true;
    struct fit_request request = {workload, 0, 1, .deadline = NEVER};
    struct fitted fitted = {json_object(), json_object(), json_array()};
    bool is_taken = fitter->fit(&request, &fitted, &unused);
    progress_bar_hide();
    json_decref(fitted.source);
    json_decref(fitted.details);
    json_decref(fitted.notes);
    return is_taken;
}

static bool check_duration(const struct workload *workload, struct error *error)
{
    if (!workload_has_times(workload) || workload_duration(workload) > 0)
        return true;
    if (workload->gaps.count == 0)
        return fail_input(error,
                          "one packet has no rate, and the simplest model needs at least "
                          "%zu gaps; give a longer trace",
                          poisson_fitter.least_gaps);
    return fail_input(error, "its packets all have one time, so it has no duration and no rate; "
                             "give a trace with finer times, or check --columns");
}

/* Captures that were joined, or a clock that was set, would pass for a very low rate. */
static void warn_of_silence(const struct workload *workload, json_t *notes)
{
    if (workload->gaps.count < LEAST_GAPS_FOR_SILENCE)
        return;
    double longest = sample_moments(workload->gaps).most;
    if (longest > workload_duration(workload) / 2)
        json_add_sentence(notes,
                          "One silence of %s is most of the trace, and the model's mean rate "
                          "includes it. To model the traffic around it, %s.",
                          phrase_time(longest).text,
                          advise("drop-outliers from until",
                                 "give --drop-outliers, or --from and --until",
                                 "fit only the part before it or after it"));
}

static size_t count_lasting_flows(const struct workload *workload)
{
    struct conversations flows = conversations_of(workload);
    size_t count = workload->details && conversations_last(&flows, workload) ? flows.count : 0;
    conversations_free(&flows);
    return count;
}

/* The model is fitted to sizes that frames can have, but it must answer for the whole ones. */
static void restore_cut_sizes(struct sample sizes, struct sample whole, struct fitted_model *model)
{
    for (size_t i = 0; i < sizes.count; i++)
        if (whole.at[i] > LARGEST_FRAME) {
            sizes.at[i] = whole.at[i];
            fitted_model_forget_comparison(model);
        }
}

/* `auto` chose by the cut sizes, so none of its models is better than the last comparison says. */
static void qualify_choice(struct fitted_model *model)
{
    enum outcome outcome = model->comparison.verdict.outcome;
    bool is_compared = model->comparison.report != NULL;
    if (!model->tried || outcome == OUTCOME_MATCH)
        return;
    json_decref(model->reason);
    model->reason = json_sprintf("No packet can hold the trace's largest sizes, and `%s` is the "
                                 "model that suits what is left when they are cut.",
                                 model->name);
    for (size_t i = 0; i < json_array_size(model->tried); i++) {
        json_t *row = json_array_get(model->tried, i);
        if (words_find("match inconclusive", report_text(row, "outcome")) < 0)
            continue;
        report_set(row, "match", is_compared ? json_false() : json_null());
        report_set(row, "outcome", is_compared ? json_string(outcome_name(outcome)) : json_null());
        json_set_figure(row, "distance", model->comparison.verdict.distance);
        report_set(row, "failures", json_pack("[s]", "sizes were cut"));
    }
}

static struct fitted_model *fit_one_source(const struct fit_request *request, const char *name,
                                           json_t *notes, struct error *error)
{
    const struct workload *workload = request->workload;
    const struct fitter *asked = fitter_named(name);
    const struct fitter *fitter = asked || workload_has_times(workload) ? asked : &series_fitter;
    struct fit_target target = {*request, .framing = framing_of_workload(workload)};
    struct sample whole = sample_make(workload->sizes.count);
    for (size_t i = 0; i < whole.count; i++)
        whole.at[i] = workload->sizes.at[i];
    framing_hold_sizes(target.framing, workload->sizes, notes);
    if (!fitter || fitter_takes_profile(fitter))
        target.profile = fit_profile(workload);
    target.lasting_flows = count_lasting_flows(workload);
    struct fitted_model *model =
        fitter == &map_fitter ? choose_map(&target, error)
        : fitter ? fitted_model_fit(&target, fitter, target.profile.json != NULL, error)
                 : choose_model(&target, true, error);
    fitted_profile_free(&target.profile);
    if (model)
        restore_cut_sizes(workload->sizes, whole, model);
    sample_free(&whole);
    if (model && fitter)
        model->reason =
            json_string(asked ? "It was asked for with --model."
                              : "The trace holds values, and only `series` models those.");
    return model;
}

/* A fit that cannot be compared is still worth having. */
static void compare(struct fitted_model *model, const struct fit_request *request, json_t *notes)
{
    struct error error;
    struct compare_options options = {.seed = request->seed, .deadline = request->deadline};
    progress_bar_show("Comparing the model with the trace", 0.95);
    if (!workload_has_times(request->workload)) {
        json_add_sentence(notes, "The model was not compared with the trace: only packets can be.");
    } else if (request->workload->gaps.count < COMPARE_LEAST_GAPS) {
        json_add_sentence(notes, "The model was not compared with the trace: that needs %d gaps.",
                          COMPARE_LEAST_GAPS);
    } else if (fit_is_too_late_to_compare(request)) {
        json_decref(model->comparison.report); /* which left out the flows */
        model->comparison.report = NULL;
        json_add_sentence(
            notes,
            "The model was not compared with the trace, for lack of time; run `freshet compare`.");
    } else if (model->comparison.verdict.outcome == OUTCOME_DIFFERS ||
               workload_has_conversations(request->workload)) {
        /* While choosing, a miss is judged in haste, and the flows not at all. */
        struct baseline *baseline = baseline_make(request->workload, &options, &error);
        if (!baseline || !fitted_model_compare(model, baseline, &error))
            json_add_sentence(notes, "The model was not compared with the trace: %s.", error.text);
        free(baseline);
    }
}

static json_t *report_on(struct fitted_model *model, const struct fit_request *request,
                         nanos time_limit, json_t *notes)
{
    bool is_late = fit_is_late(request);
    json_array_extend(notes, model->notes);
    if (is_late)
        json_add_sentence(notes,
                          "The time limit of %s cut the search short, so this fit may be worse "
                          "and may not repeat; raise --time-limit.",
                          phrase_time(nanos_to_seconds(time_limit)).text);
    const struct composite *composite = composite_named(model->name);
    if (!composite || composite->is_compared)
        compare(model, request, notes);
    if (!composite && framing_share_cut(request->workload->sizes) > NOTABLE_CUT)
        qualify_choice(model);
    json_t *report = json_pack("{ss so sO sO sO sO sO* so sI sb}", "model", model->name, "scenario",
                               fitted_model_scenario(model), "details", model->details, "notes",
                               notes, "left_out", model->left_out, "reason", model->reason, "tried",
                               model->tried, "input", json_printable(request->workload->name),
                               "seed", (json_int_t)request->seed, "timed_out", is_late);
    WITH_FIGURES(report, {"pps", model->pps}, {"bps", model->bps});
    if (model->comparison.report)
        json_object_set(report, "comparison", model->comparison.report);
    return report;
}

json_t *model_workload(struct workload *workload, const struct modelling_options *options,
                       struct error *error)
{
    json_t *notes = json_array(), *report = NULL;
    struct fitted_model *model = NULL;
    const struct composite *composite = composite_named(options->model);
    struct fit_request request = {workload, options->order, options->seed,
                                  nanos_add(options->began, options->time_limit),
                                  options->keeps_all_paths};
    if (options->drops_outliers)
        json_add_sentence(notes, "Left out as outliers or in abnormal periods: %s.",
                          phrase_count(workload_drop_outliers(workload)).text);
    warn_of_silence(workload, notes);
    if (check_duration(workload, error))
        model = composite ? composite->fit(&request, error)
                          : fit_one_source(&request, options->model, notes, error);
    if (model && (!composite || composite->sends_packets))
        list_omissions(workload, model);
    if (model)
        list_log_omissions(&workload->log, model);
    if (model && fitted_model_measure(model, error))
        report = report_on(model, &request, options->time_limit, notes);
    else
        error_prefix(error, "%s", workload->name);
    progress_bar_hide();
    fitted_model_free(model);
    json_decref(notes);
    return report;
}
