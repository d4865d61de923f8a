#include "lab/trial/search.h"

#include <fnmatch.h>

#include "lab/trial/bracket.h"

#define LEAST_SCALE 1e-3
#define LEARNING (100 * MILLISECOND)

static bool matches(const char *pattern, const char *name)
{
    return !pattern || strcmp(pattern, name) == 0 || fnmatch(pattern, name, 0) == 0;
}

static bool has_outcomes(const struct source *source)
{
    return source->kind->count_outcomes && source->outputs[0]->kind->is_network;
}

/* Makes sure that each limit has something to judge, and sets those that go without saying. */
static bool check_limits(struct search *search, const struct scenario *scenario,
                         struct error *error)
{
    struct trials *trials = &search->trials;
    struct expectations *limits = &trials->settings.expect;
    bool judges_packets = false;
    bool judges_outcomes = false;
    bool has_limits = expectations_any(limits);
    for (size_t i = 0; i < scenario->source_count; i++) {
        const struct source *source = scenario->sources[i];
        if (!matches(trials->judged, source->name))
            continue;
        if (!has_outcomes(source) && !source_is_measurable(source)) {
            if (source->outputs[0]->kind->is_network)
                trials_warn(trials, "\"%s\" has no stamp, so no limit judges it", source->name);
            continue;
        }
        *(has_outcomes(source) ? &judges_outcomes : &judges_packets) = true;
        has_limits |= expectations_any(&source->expect);
    }
    if (!judges_packets && !judges_outcomes)
        return fail_input(error,
                          "no source with a stamp matches \"%s\", so nothing could be measured; "
                          "check --judge, and that \"stamp\" is not false",
                          trials->judged ? trials->judged : "*");
    if (judges_packets && json_array_size(scenario->receive) == 0)
        return fail_input(error,
                          "a search must see what comes back; name the interface with --receive");
    if (!judges_packets && expectations_need_packets(limits))
        return fail_input(error, "--max-loss, --max-outage and --min-rate judge packets with a "
                                 "stamp; for connections and requests, give --max-failures or "
                                 "--max-latency");
    if (!judges_outcomes && limits->failures >= 0)
        return fail_input(error, "--max-failures judges connections and requests, and no judged "
                                 "source has any; for packets, give --max-loss");
    if (!has_limits && judges_packets)
        limits->loss = 0;
    if (!has_limits && judges_outcomes)
        limits->failures = 0;
    return true;
}

static bool count_varied(struct search *search, const struct scenario *scenario,
                         struct error *error)
{
    size_t varied = 0;
    for (size_t i = 0; i < scenario->source_count; i++) {
        const struct source *source = scenario->sources[i];
        if (!matches(search->varied, source->name))
            continue;
        varied++;
        search->own_count += source->count;
        if (search->is_by_count && source->why_count_is_fixed)
            return fail_input(error, "--by count: %s", source->why_count_is_fixed);
    }
    if (varied == 0)
        return fail_input(error,
                          "--vary: no source matches \"%s\"; `freshet check` lists their names",
                          search->varied);
    return !search->is_by_count || search->own_count > 0 ||
           fail_input(error, "--by count: the sources have no copies; give a \"count\" from 1");
}

static bool apply_scale(struct search *search, struct scenario *scenario, struct error *error)
{
    double free_memory = memory_available();
    search->count = 0;
    for (size_t i = 0; i < scenario->source_count; i++) {
        struct source *source = scenario->sources[i];
        if (!matches(search->varied, source->name))
            continue;
        if (!search->is_by_count)
            source->scale *= search->scale;
        else if (source->count > 0)
            source->count = (uint32_t)fmax(round(source->count * search->scale), 1);
        search->count += source->count;
        struct load load = source_first_load(source);
        if (!source_load_fits(source, load, load.copies, free_memory, error)) {
            error_prefix(error, "\"%s\" at a scale of %g (see --max-scale)", source->name,
                         search->scale);
            return false;
        }
    }
    return true;
}

static bool read_scenario(struct search *search, struct scenario *scenario, struct error *error)
{
    struct scenario_context needs = {.needs_sources = true,
                                     .needs_outputs = true,
                                     .has_default_seed = search->has_seed,
                                     .seed = search->seed};
    if (!search->load(search->source, needs, scenario, error))
        return false;
    search->seed = scenario->seed;
    search->has_seed = true;
    scenario->duration = search->trials.duration;
    return true;
}

static bool check_scenario(struct search *search)
{
    struct error *error = &search->trials.error;
    struct scenario scenario;
    if (!read_scenario(search, &scenario, error))
        return false;
    bool is_valid =
        count_varied(search, &scenario, error) && check_limits(search, &scenario, error);
    scenario_free(&scenario);
    return is_valid;
}

static bool make_scenario(void *context, struct scenario *scenario, struct error *error)
{
    struct search *search = context;
    if (!read_scenario(search, scenario, error))
        return false;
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

/* A scale, or with --by count a number of copies. */
static struct bracket make_bracket(const struct search *search)
{
    double resolution = search->trials.resolution;
    if (!search->is_by_count)
        return bracket_make(1, fmin(LEAST_SCALE, search->max_scale), search->max_scale, resolution);
    double most = fmin(search->max_count ? (double)search->max_count : LIMIT_COPIES,
                       fmax(floor(search->own_count * search->max_scale), 1));
    struct bracket bracket = bracket_make(search->own_count, 1, most, resolution);
    bracket.is_whole = true;
    return bracket;
}

static double to_scale(const struct search *search, double value)
{
    return search->is_by_count ? value / search->own_count : value;
}

static void label(struct search *search, double value)
{
    snprintf(search->trials.label, sizeof search->trials.label,
             search->is_by_count ? "count %.0f" : "scale %.4g", value);
}

static json_t *describe_load(const struct search *search, double scale, double count)
{
    return json_pack("{sf so*}", "scale", scale, "count",
                     search->is_by_count ? json_integer((json_int_t)count) : NULL);
}

/* The highest trial that passed, or the first until one has. */
struct finding {
    struct trial trial;
    double value, count;
};

/* A scenario's own bursts can also end a trial with a queue, so that fails none. */
static void warn_of_result(struct search *search, const struct finding *best)
{
    struct trials *trials = &search->trials;
    label(search, best->value);
    trials_warn_of_last_pass(trials);
    if (!best->trial.limited_by)
        trial_warn_of_queue(trials, &best->trial);
    trial_warn_of_few_packets(trials, &best->trial);
}

static bool run_trials(struct search *search, struct bracket *bracket, json_t *list,
                       struct finding *best)
{
    struct trials *trials = &search->trials;
    struct trial trial;
    /* A router loses packets while it asks for its neighbours, which would fail the first trial. */
    search->scale = to_scale(search, bracket_next(bracket));
    if (!trial_warm_up(trials, make_learning_scenario, &trial))
        return false;
    for (double value; (value = bracket_next(bracket)) > 0;) {
        search->scale = to_scale(search, value);
        label(search, value);
        trials->trials_left = bracket_trials_left(bracket);
        trials->has_only_failed = bracket->limited_by == LIMIT_DEVICE && !trials->has_passed;
        if (!trial_run(trials, &trial))
            return false;
        json_t *entry = describe_load(search, search->scale, search->count);
        json_object_update_new(entry, trial_describe(&trial));
        json_array_append_new(list, entry);
        if (!trial.limited_by || json_array_size(list) == 1)
            *best = (struct finding){trial, value, search->count};
        trials->has_passed |= !trial.limited_by;
        if (trial.limited_by == LIMIT_TRIAL)
            break;
        if (trial.limited_by == LIMIT_MIN_RATE && value == bracket->most)
            bracket->limited_by = LIMIT_MIN_RATE;
        /* Bursts lose packets well below the rate that gets through, so that is no hint. */
        bracket_record(bracket, value,
                       trial.limited_by == LIMIT_MIN_RATE ? LIMIT_NONE : trial.limited_by, 0);
    }
    return true;
}

bool search_run(struct search *search, json_t *report)
{
    struct trials *trials = &search->trials;
    trials->context = search;
    trials->make = make_scenario;
    snprintf(trials->label, sizeof trials->label, "learning");
    if (!check_scenario(search))
        return false;
    struct bracket bracket = make_bracket(search);
    struct finding best = {0};
    json_t *list = json_array();
    bool ran = run_trials(search, &bracket, list, &best);
    if (json_array_size(list) > 0)
        warn_of_result(search, &best);
    if (!trials->has_passed)
        best = (struct finding){0};
    struct verdict *verdict = verdict_create();
    verdict_add(verdict, NULL, METRIC_SCALE, to_scale(search, bracket.least),
                to_scale(search, best.value));
    json_object_update_new(report, describe_load(search, to_scale(search, best.value), best.count));
    json_object_update_new(
        report,
        json_pack("{sf sf ss? sI ss so so}", "pps", best.trial.pps, "bps", best.trial.bps,
                  "limited_by",
                  limit_name(ran || bracket.limited_by != LIMIT_MAX_RATE ? bracket.limited_by
                                                                         : LIMIT_NONE),
                  "seed", (json_int_t)search->seed, "clock", trials->clock, "trials", list,
                  "verdict", stats_finish(verdict_rows, verdict)));
    return ran;
}
