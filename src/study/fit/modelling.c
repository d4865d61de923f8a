#include "study/fit/modelling.h"

#include <stdlib.h>
#include <string.h>

#include "report/report.h"
#include "study/fit/arrivals/fitters.h"
#include "study/fit/choice.h"
#include "study/fit/classes.h"
#include "study/stats/outliers.h"
#include "util/json_build.h"
#include "util/memory.h"
#include "util/progress_bar.h"
#include "util/text.h"

#define LEAST_GAPS_FOR_SILENCE 20

size_t modelling_most_order(const char *model)
{
    const struct fitter *fitter = fitter_named(model);
    return fitter ? fitter->most_order : strcmp(model, "classes") == 0 ? MOST_CLASSES : 0;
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
                          "includes it. To model the traffic around it, give --drop-outliers, or "
                          "--from and --until.",
                          phrase_time(longest).text);
}

static json_t *fit_one_source(struct subject *subject, const char *model, json_t *notes,
                              struct error *error)
{
    const struct workload *workload = subject->request.workload;
    const struct fitter *fitter = fitter_named(model);
    subject->framing = framing_of_workload(workload);
    framing_hold_sizes(subject->framing, workload->sizes, notes);
    if (!fitter && !workload_has_times(workload))
        fitter = &series_fitter;
    if (!fitter || fitter_takes_profile(fitter))
        subject_find_profile(subject);
    if (!fitter)
        return choose_model(subject, CHOICE_OF_ALL, error);
    json_t *attempt = attempt_fit(subject, fitter, subject->profile != NULL, error);
    if (attempt)
        report_set(attempt, "reason",
                   json_string(fitter_named(model)
                                   ? "It was asked for with --model."
                                   : "The trace holds values, and only `series` models those."));
    return attempt;
}

/* A fit that cannot be compared is still worth having. */
static void add_comparison(json_t *report, const struct fit_request *request, json_t *notes)
{
    struct error error;
    struct compare_options options = {.seed = request->seed};
    progress_bar_show("Comparing the model with the trace", 0.95);
    if (!workload_has_times(request->workload)) {
        json_add_sentence(notes, "The model was not compared with the trace: only packets can be.");
    } else if (request->workload->gaps.count < COMPARE_LEAST_GAPS) {
        json_add_sentence(notes, "The model was not compared with the trace: that needs %d gaps.",
                          COMPARE_LEAST_GAPS);
    } else if (!attempt_matches(report)) { /* only a miss is judged in haste while choosing */
        struct baseline *baseline = baseline_make(request->workload, &options, &error);
        if (!baseline || !attempt_compare(report, baseline, &error))
            json_add_sentence(notes, "The model was not compared with the trace: %s.", error.text);
        baseline_free(baseline);
    }
}

static void add_load(json_t *report)
{
    struct scenario scenario;
    struct error error;
    double pps = 0, bps = 0;
    if (!attempt_read(report, &scenario, &error))
        return;
    for (size_t i = 0; i < scenario.source_count; i++) {
        const struct source *source = scenario.sources[i];
        double rate = source_packet_rate(source, source_load(source, source->count, 1));
        pps += rate;
        bps += 8 * rate * source->size.mean;
    }
    scenario_free(&scenario);
    json_set_figure(report, "pps", pps);
    json_set_figure(report, "bps", bps);
}

json_t *model_workload(struct workload *workload, const struct modelling_options *options,
                       struct error *error)
{
    json_t *notes = json_array(), *report = NULL;
    struct subject subject = {.request = {workload, options->order, options->seed,
                                          nanos_add(clock_monotonic(), options->time_limit)}};
    if (options->drops_outliers)
        json_add_sentence(notes, "Left out as outliers or in abnormal periods: %s.",
                          phrase_count(workload_drop_outliers(workload)).text);
    warn_of_silence(workload, notes);
    if (check_duration(workload, error))
        report = strcmp(options->model, "classes") == 0
                     ? fit_classes(&subject.request, error)
                     : fit_one_source(&subject, options->model, notes, error);
    subject_free(&subject);
    if (report) {
        bool is_late = fit_is_late(&subject.request);
        json_array_extend(notes, json_object_get(report, "notes"));
        if (is_late)
            json_add_sentence(notes,
                              "The time limit of %s cut the search short, so this fit may be worse "
                              "and may not repeat; raise --time-limit.",
                              phrase_time(nanos_to_seconds(options->time_limit)).text);
        report_set(report, "input", json_printable(workload->name));
        report_set(report, "seed", json_integer((json_int_t)options->seed));
        report_set(report, "timed_out", json_boolean(is_late));
        add_load(report);
        add_comparison(report, &subject.request, notes);
        json_object_set(report, "notes", notes);
    } else {
        error_prefix(error, "%s", workload->name);
    }
    progress_bar_hide();
    json_decref(notes);
    return report;
}
