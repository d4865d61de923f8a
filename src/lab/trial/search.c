#include "lab/trial/search.h"

#include <fnmatch.h>

#include "lab/trial/bracket.h"

#define LEAST_SCALE 1e-3
#define LEARNING (100 * MILLISECOND)

static bool matches(const char *pattern, const char *name)
{
    return !pattern || strcmp(pattern, name) == 0 || fnmatch(pattern, name, 0) == 0;
}

static bool apply_scale(struct search *search, struct scenario *scenario, struct error *error)
{
    size_t varied = 0;
    size_t judged = 0;
    bool has_limits = expectations_any(&search->trials.settings.expect);
    double free_memory = memory_available();
    for (size_t i = 0; i < scenario->source_count; i++) {
        struct source *source = scenario->sources[i];
        bool is_judged =
            matches(search->trials.judged, source->name) && source_is_measurable(source);
        judged += is_judged;
        if (search->trials.count == 0 && !is_judged && source->outputs[0]->kind->is_network &&
            matches(search->trials.judged, source->name))
            trials_warn(&search->trials, "\"%s\" has no stamp, so no limit judges it",
                        source->name);
        has_limits |= is_judged && expectations_any(&source->expect);
        if (!matches(search->varied, source->name))
            continue;
        varied++;
        source->scale *= search->scale;
        struct load load = source_first_load(source);
        if (!source_load_fits(source, load, load.copies, free_memory, error)) {
            error_prefix(error, "\"%s\" at a scale of %g (see --max-scale)", source->name,
                         search->scale);
            return false;
        }
    }
    if (varied == 0)
        return fail_input(error,
                          "--vary: no source matches \"%s\"; `freshet check` lists their names",
                          search->varied);
    if (judged == 0)
        return fail_input(error,
                          "no source with a stamp matches \"%s\", so nothing could be measured; "
                          "check --judge, and that \"stamp\" is not false",
                          search->trials.judged ? search->trials.judged : "*");
    if (json_array_size(scenario->receive) == 0)
        return fail_input(error,
                          "a search must see what comes back; name the interface with --receive");
    if (!has_limits)
        search->trials.settings.expect.loss = 0;
    return true;
}

static bool make_scenario(void *context, struct scenario *scenario, struct error *error)
{
    struct search *search = context;
    struct scenario_context needs = {.needs_sources = true,
                                     .needs_outputs = true,
                                     .has_default_seed = search->has_seed,
                                     .seed = search->seed};
    if (!search->load(search->source, needs, scenario, error))
        return false;
    search->seed = scenario->seed;
    search->has_seed = true;
    scenario->duration = search->trials.duration;
    if (apply_scale(search, scenario, error))
        return true;
    scenario_free(scenario);
    return false;
}

static bool make_learning_scenario(void *context, struct scenario *scenario, struct error *error)
{
    if (!make_scenario(context, scenario, error))
        return false;
    scenario->duration = nanos_min(scenario->duration, LEARNING);
    return true;
}

/* A scenario's own bursts can also end a trial with a queue, so that fails none. */
static void warn_of_result(struct trials *trials, const struct trial *trial, double scale)
{
    snprintf(trials->label, sizeof trials->label, "scale %.4g", scale);
    if (!trial->limited_by)
        trial_warn_of_queue(trials, trial);
    trial_warn_of_few_packets(trials, trial);
}

bool search_run(struct search *search, json_t *report)
{
    struct trials *trials = &search->trials;
    struct bracket bracket = bracket_make(1, fmin(LEAST_SCALE, search->max_scale),
                                          search->max_scale, trials->resolution);
    struct trial best = {0}; /* or the first, until one passes */
    double best_scale = 0;
    json_t *list = json_array();
    struct trial trial;
    trials->context = search;
    trials->make = make_scenario;
    /* A router loses packets while it asks for its neighbours, which would fail the first trial. */
    search->scale = bracket_next(&bracket);
    snprintf(trials->label, sizeof trials->label, "learning");
    bool ran = trial_warm_up(trials, make_learning_scenario, &trial);
    while (ran && (search->scale = bracket_next(&bracket)) > 0) {
        snprintf(trials->label, sizeof trials->label, "scale %.4g", search->scale);
        trials->trials_left = bracket_trials_left(&bracket);
        trials->has_only_failed = bracket.limited_by == LIMIT_DEVICE && !trials->has_passed;
        ran = trial_run(trials, &trial);
        if (!ran)
            break;
        json_t *entry = json_pack("{sf}", "scale", search->scale);
        json_object_update_new(entry, trial_describe(&trial));
        json_array_append_new(list, entry);
        if (!trial.limited_by || json_array_size(list) == 1)
            best = trial;
        if (!trial.limited_by) {
            best_scale = search->scale;
            trials->has_passed = true;
        }
        if (trial.limited_by == LIMIT_TRIAL)
            break;
        if (trial.limited_by == LIMIT_MIN_RATE && search->scale == search->max_scale)
            bracket.limited_by = LIMIT_MIN_RATE;
        /* Bursts lose packets well below the rate that gets through, so that is no hint. */
        bracket_record(&bracket, search->scale,
                       trial.limited_by == LIMIT_MIN_RATE ? LIMIT_NONE : trial.limited_by, 0);
    }
    if (json_array_size(list) > 0)
        warn_of_result(trials, &best, best_scale);
    if (!trials->has_passed)
        best = (struct trial){0};
    struct verdict *verdict = verdict_create();
    verdict_add(verdict, NULL, METRIC_SCALE, bracket.least, best_scale);
    json_object_update_new(
        report,
        json_pack("{sf sf sf ss? sI ss so so}", "scale", best_scale, "pps", best.pps, "bps",
                  best.bps, "limited_by",
                  limit_name(ran || bracket.limited_by != LIMIT_MAX_RATE ? bracket.limited_by
                                                                         : LIMIT_NONE),
                  "seed", (json_int_t)search->seed, "clock", trials->clock, "trials", list,
                  "verdict", stats_finish(verdict_rows, verdict)));
    return ran;
}
