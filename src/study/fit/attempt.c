#include "study/fit/attempt.h"

#include <math.h>

#include "report/figure.h"
#include "report/report.h"
#include "study/fit/arrivals/fitters.h"
#include "study/fit/arrivals/profile.h"
#include "traffic/model/profile.h"
#include "util/json_build.h"

#define MOST_DIGITS 12 /* so that the file and the report hold the same numbers */
#define PROFILE_PROBES 4096
#define MOST_ROUNDING_ERROR 0.02

void subject_find_profile(struct subject *subject)
{
    const struct workload *workload = subject->request.workload;
    subject->profile_notes = json_array();
    if (workload_has_times(workload))
        subject->profile = fit_profile(workload, &subject->steady, subject->profile_notes);
}

void subject_free(struct subject *subject)
{
    if (subject->profile)
        workload_free(&subject->steady);
    json_decref(subject->profile);
    json_decref(subject->profile_notes);
}

bool fitter_takes_profile(const struct fitter *fitter)
{
    return fitter != &kpc_fitter && fitter != &map_fitter;
}

json_t *attempt_make(const char *model, json_t *sources)
{
    return json_pack("{ss s{si so} s{} s[]}", "model", model, "scenario", "version",
                     SCENARIO_VERSION, "sources", sources, "details", "notes");
}

json_t *attempt_source(const json_t *attempt)
{
    return json_array_get(figure_find(attempt, "scenario.sources"), 0);
}

bool attempt_read(const json_t *attempt, struct scenario *scenario, struct error *error)
{
    struct scenario_context context = {.needs_sources = true, .overrides_seed = true, .seed = 1};
    if (scenario_read(json_object_get(attempt, "scenario"), &context, scenario, error))
        return true;
    error_prefix(error,
                 "the fitted `%s` cannot run, so check the trace's unit or try another "
                 "model: %s",
                 report_text(attempt, "model"), error->place);
    return false;
}

/* A factor on calls is rounded to whole ones, which changes the mean where they are few. */
static bool rounding_keeps_mean(const struct source *source, double duration)
{
    double exact = 0, rounded = 0;
    for (size_t i = 0; i < PROFILE_PROBES; i++) {
        nanos time = nanos_from_seconds(duration * ((double)i + 0.5) / PROFILE_PROBES);
        double copies = source->count * profile_value(source->profile, time);
        exact += copies;
        rounded += round(copies);
    }
    return source->count > 1 && fabs(rounded - exact) <= MOST_ROUNDING_ERROR * exact;
}

static bool settle_profile(const struct subject *subject, json_t *attempt, struct error *error)
{
    struct scenario scenario;
    if (!attempt_read(attempt, &scenario, error))
        return false;
    const struct source *source = scenario.sources[0];
    bool is_kept = source->profile &&
                   (!source->model.kind->scales_population ||
                    rounding_keeps_mean(source, workload_duration(subject->request.workload)));
    scenario_free(&scenario);
    if (is_kept)
        json_array_extend(json_object_get(attempt, "notes"), subject->profile_notes);
    else
        json_object_del(attempt_source(attempt), "profile");
    return true;
}

static void round_numbers(json_t *value)
{
    const char *key;
    json_t *member;
    if (json_is_real(value)) {
        json_t *rounded = json_rounded(json_real_value(value), MOST_DIGITS);
        json_real_set(value, json_number_value(rounded));
        json_decref(rounded);
    }
    json_object_foreach (value, key, member)
        round_numbers(member);
    for (size_t i = 0; i < json_array_size(value); i++)
        round_numbers(json_array_get(value, i));
}

static bool check_length(const struct workload *workload, const struct fitter *fitter,
                         struct error *error)
{
    bool has_times = workload_has_times(workload);
    size_t count = has_times ? workload->gaps.count : workload->values.count;
    if (!has_times && !fitter->takes_values)
        return fail_input(error,
                          "it was read as values, and `%s` needs times; give --model series or "
                          "--model distribution, or --columns gap if they are gaps",
                          fitter->name);
    return count >= fitter->least_gaps ||
           fail_input(error, "`%s` needs at least %s %s, and the trace has %s; give a longer one%s",
                      fitter->name, phrase_count(fitter->least_gaps).text,
                      has_times ? "gaps" : "values", phrase_count(count).text,
                      has_times && count >= poisson_fitter.least_gaps ? ", or a simpler model"
                                                                      : "");
}

json_t *attempt_fit(const struct subject *subject, const struct fitter *fitter, bool with_profile,
                    struct error *error)
{
    struct fit_request request = subject->request;
    struct sample sizes = request.workload->sizes;
    if (!check_length(request.workload, fitter, error))
        return NULL;
    /* A profile changes how many calls there are, and leaves each call's own clock alone. */
    if (with_profile && fitter != &speech_fitter)
        request.workload = &subject->steady;
    json_t *attempt = attempt_make(fitter->name, json_pack("[{ss}]", "name", "fitted"));
    struct fitted fitted = {attempt_source(attempt), json_object_get(attempt, "details"),
                            json_object_get(attempt, "notes")};
    if (fitter->fit(&request, &fitted, error)) {
        framing_apply(subject->framing, sizes, fitted.source, fitted.notes);
        round_numbers(fitted.source);
        if (with_profile)
            json_object_set(fitted.source, "profile", subject->profile);
        if (settle_profile(subject, attempt, error))
            return attempt;
    }
    json_decref(attempt);
    return NULL;
}

bool attempt_compare(json_t *attempt, const struct baseline *baseline, struct error *error)
{
    struct scenario scenario;
    json_object_del(attempt, "comparison");
    if (!attempt_read(attempt, &scenario, error))
        return false;
    json_t *comparison = compare_with_scenario(baseline, &scenario, error);
    scenario_free(&scenario);
    if (comparison)
        report_set(attempt, "comparison", comparison);
    return comparison != NULL;
}

bool attempt_matches(const json_t *attempt)
{
    return json_is_true(figure_find(attempt, "comparison.match"));
}
