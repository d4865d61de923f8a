#include "study/fit/fitted_model.h"

#include <assert.h>
#include <math.h>
#include <stdlib.h>

#include "traffic/model/profile.h"
#include "util/json_build.h"

#define MOST_DIGITS 12
#define PROFILE_PROBES 4096
#define MOST_ROUNDING_ERROR 0.02

static const struct comparison_result not_compared = {
    .verdict = {.outcome = OUTCOME_DIFFERS, .distance = INFINITY}};

struct fitted_model *fitted_model_make(const char *name, json_t *sources)
{
    struct fitted_model *model = must_allocate(1, sizeof *model);
    *model = (struct fitted_model){name,         sources,      json_object(),
                                   json_array(), json_array(), .comparison = not_compared};
    return model;
}

void fitted_model_free(struct fitted_model *model)
{
    if (!model)
        return;
    json_t *owned[] = {model->sources,          model->details, model->notes,
                       model->left_out,         model->reason,  model->tried,
                       model->comparison.report};
    for (size_t i = 0; i < LENGTH(owned); i++)
        json_decref(owned[i]);
    free(model);
}

json_t *fitted_model_scenario(const struct fitted_model *model)
{
    return json_pack("{si sO}", "version", SCENARIO_VERSION, "sources", model->sources);
}

bool fitted_model_parse(const struct fitted_model *model, struct scenario *scenario,
                        struct error *error)
{
    struct scenario_context context = {.needs_sources = true, .overrides_seed = true, .seed = 1};
    json_t *json = fitted_model_scenario(model);
    bool is_valid = scenario_read(json, &context, scenario, error);
    json_decref(json);
    if (!is_valid)
        error_prefix(
            error, "the fitted `%s` cannot run, so check the trace's unit or try another model: %s",
            model->name, error->place);
    return is_valid;
}

bool fitted_model_measure(struct fitted_model *model, struct error *error)
{
    struct scenario scenario;
    if (!fitted_model_parse(model, &scenario, error))
        return false;
    model->pps = model->bps = 0;
    for (size_t i = 0; i < scenario.source_count; i++) {
        const struct source *source = scenario.sources[i];
        double rate = source_packet_rate(source, source_first_load(source));
        model->pps += rate;
        model->bps += 8 * rate * source->size.mean;
    }
    scenario_free(&scenario);
    return true;
}

void fitted_model_forget_comparison(struct fitted_model *model)
{
    json_decref(model->comparison.report);
    model->comparison = not_compared;
}

bool fitted_model_compare(struct fitted_model *model, const struct baseline *baseline,
                          struct error *error)
{
    struct scenario scenario;
    fitted_model_forget_comparison(model);
    if (!fitted_model_parse(model, &scenario, error))
        return false;
    bool is_compared = compare_with_scenario(baseline, &scenario, NULL, &model->comparison, error);
    scenario_free(&scenario);
    return is_compared;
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

void fitted_model_round(struct fitted_model *model)
{
    round_numbers(model->sources);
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

static bool fit_source(const struct fit_target *target, const struct fitter *fitter,
                       bool with_profile, struct fitted_model *model, struct error *error)
{
    struct fit_request request = target->request;
    const struct workload *trace = request.workload;
    struct fitted fitted = {json_pack("{ss}", "name", "fitted"), model->details, model->notes};
    struct scenario scenario;
    json_array_append_new(model->sources, fitted.source);
    /* A profile changes how many calls there are, and leaves each call's own clock alone. */
    if (with_profile && fitter != &speech_fitter)
        request.workload = &target->profile.steady;
    if (!check_length(trace, fitter, error) || !fitter->fit(&request, &fitted, error))
        return false;
    framing_apply(target->framing, fitter == &speech_fitter, trace->sizes, fitted.source,
                  fitted.notes);
    framing_spread(fitted.source, target->lasting_flows);
    round_numbers(fitted.source);
    if (with_profile)
        json_object_set(fitted.source, "profile", target->profile.json);
    if (!fitted_model_parse(model, &scenario, error))
        return false;
    const struct source *source = scenario.sources[0];
    model->has_profile = source->profile && (!source->model.kind->scales_population ||
                                             rounding_keeps_mean(source, workload_duration(trace)));
    scenario_free(&scenario);
    if (model->has_profile)
        json_array_extend(model->notes, target->profile.notes);
    else
        json_object_del(fitted.source, "profile");
    return true;
}

struct fitted_model *fitted_model_fit(const struct fit_target *target, const struct fitter *fitter,
                                      bool with_profile, struct error *error)
{
    assert(!with_profile || target->profile.json);
    struct fitted_model *model = fitted_model_make(fitter->name, json_array());
    if (fit_source(target, fitter, with_profile, model, error))
        return model;
    fitted_model_free(model);
    return NULL;
}
