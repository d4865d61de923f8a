#include "study/compare/compare.h"

#include <math.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "net/packet/wire.h"
#include "study/compare/checks.h"
#include "study/compare/runs.h"
#include "study/compare/simulation.h"
#include "study/stats/confidence.h"
#include "util/advice.h"
#include "util/clock.h"
#include "util/json_build.h"
#include "util/parallel.h"
#include "util/progress_bar.h"

#define TRACE_ARRIVALS 4000000 /* that a trace's queue is simulated for, */
#define MOST_PASSES 20         /* unless that takes more passes than this */

#define FIRST_RUNS 4 /* are enough to rule out a model that is this far off: */
#define MAX_QUICK_DISTANCE 3
#define LEAST_RUNS 12
#define MOST_RUNS 40
#define EVENTS_OF_ALL_RUNS 4e6
#define CONFIDENCE 0.9995 /* for each trait, since there are dozens */
#define LAG_ERRORS 4
#define RATE_ERRORS 3       /* standard ones, in the uncertainty of the mean rate */
#define STANDARD_ERRORS 3.5 /* the same, between two traces */

struct baseline {
    const struct workload *trace;
    struct compare_options options;
    struct grid grid;
    struct traits traits;
    double spread[TRAITS], variation; /* from its parts */
};

static bool is_comparable(const struct workload *trace, struct error *error)
{
    if (!workload_has_times(trace))
        return fail_input(
            error,
            "%s holds values, and only packets can be compared; if they are gaps or "
            "times, %s",
            trace->name,
            advise("columns", "say so with --columns", "call their column gap or time"));
    if (trace->gaps.count < COMPARE_LEAST_GAPS)
        return fail_input(error, "%s: a comparison needs %d gaps, and this has %zu; use more of it",
                          trace->name, COMPARE_LEAST_GAPS, trace->gaps.count);
    return workload_duration(trace) > 0 ||
           fail_input(error,
                      "%s: every packet has the same time, so there is no rate to compare; check "
                      "--columns, or record finer times",
                      trace->name);
}

static void measure_trace(struct traits *traits, const struct workload *trace,
                          const struct grid *grid)
{
    traits_measure(traits, trace, grid,
                   (size_t)fmin(TRACE_ARRIVALS, MOST_PASSES * (double)trace->gaps.count));
}

struct baseline *baseline_make(const struct workload *trace, const struct compare_options *options,
                               struct error *error)
{
    if (!is_comparable(trace, error))
        return NULL;
    struct baseline *baseline = must_allocate(1, sizeof *baseline);
    baseline->trace = trace;
    baseline->options = *options;
    grid_make(&baseline->grid, trace, options);
    measure_trace(&baseline->traits, trace, &baseline->grid);
    struct slack slack = {clock_step(trace, &baseline->traits), ETHERNET_LEAST_FRAME};
    baseline->variation =
        trace_spread(trace, &baseline->traits, &baseline->grid, slack, baseline->spread);
    return baseline;
}

/* Choosing between models shows its own progress. */
static void show_progress(const struct baseline *baseline, double fraction)
{
    if (!baseline->options.is_quick)
        progress_bar_show("comparing", fraction);
}

static void set_bias(struct comparison *comparison, const struct traits *as_trace,
                     const struct traits *as_other)
{
    for (size_t trait = 0; trait < TRAITS; trait++)
        if (!trait_is_distance(trait))
            comparison->bias[trait] =
                trait_difference(trait, as_trace, as_other, comparison->slack);
}

/* The logarithm of how much the mean grows when small sizes are raised. */
static double growth_of_sizes(const struct traits *traits, double least_size)
{
    double added = 0;
    for (size_t i = 0; i < QUANTILES; i++)
        added += fmax(least_size - traits->sizes[i], 0) / QUANTILES;
    return log1p(added / (traits->at[TRAIT_MEAN_SIZE] + 1));
}

static void allow_for_least_size(struct comparison *comparison)
{
    comparison->bias[TRAIT_MEAN_SIZE] =
        growth_of_sizes(&comparison->other, comparison->slack.least_size) -
        growth_of_sizes(comparison->trace, comparison->slack.least_size);
}

/* Sees what the coarser of the two clocks would do to the trace with the finer one. */
static void allow_for_clocks(struct comparison *comparison, const struct workload *trace,
                             const struct workload *other)
{
    double own = clock_step(trace, comparison->trace),
           others = clock_step(other, &comparison->other);
    struct traits rounded;
    comparison->slack.step = fmax(own, others);
    if (own == others || !step_is_coarse(comparison->slack.step, comparison->trace))
        return;
    traits_measure_rounded(&rounded, own > others ? other : trace, comparison->grid,
                           comparison->slack.step);
    set_bias(comparison, own > others ? &rounded : comparison->trace,
             own > others ? &comparison->other : &rounded);
}

/* However steady its runs are, a few gaps that vary cannot pin a rate down. */
static double least_rate_error(const struct traits *traits)
{
    return 2 * sqrt(fmin(traits->at[TRAIT_SCV], 1) / traits->packets);
}

/* A flow log's rows are no packets, so only its flows can be put beside connections or a capture.
 */
static struct comparison_result conclude_by_flows(struct comparison comparison,
                                                  const char *trace_name, json_t *origin,
                                                  json_t *note)
{
    struct traits *trace = must_allocate(1, sizeof *trace);
    struct grid none = {0};
    *trace = *comparison.trace;
    for (size_t trait = 0; trait < TRAITS; trait++)
        if (!trait_is_of_flows(trait))
            trace->at[trait] = comparison.other.at[trait] = comparison.sampling_error[trait] = NAN;
    comparison.trace = trace;
    comparison.grid = &none;
    comparison.rate_uncertainty = RATE_ERRORS / sqrt(trace->flows);
    comparison.own_variation = NAN;
    struct comparison_result result = comparison_conclude(&comparison, trace_name, origin, note);
    json_add_sentence(
        json_object_get(result.report, "notes"),
        "A flow log has no packets, so only the flows are compared, and not the delay on a link.");
    free(trace);
    return result;
}

bool compare_with_trace(const struct baseline *baseline, const struct workload *other,
                        struct comparison_result *result, struct error *error)
{
    if (!is_comparable(other, error))
        return false;
    struct comparison comparison = {.grid = &baseline->grid,
                                    .trace = &baseline->traits,
                                    .slack.least_size = ETHERNET_LEAST_FRAME};
    double others[TRAITS];
    show_progress(baseline, 0.3);
    measure_trace(&comparison.other, other, comparison.grid);
    allow_for_clocks(&comparison, baseline->trace, other);
    allow_for_least_size(&comparison);
    show_progress(baseline, 0.7);
    trace_spread(other, &comparison.other, comparison.grid, comparison.slack, others);
    for (size_t trait = 0; trait < TRAITS; trait++)
        comparison.own_error[trait] = comparison.sampling_error[trait] =
            STANDARD_ERRORS * hypot(baseline->spread[trait], others[trait]);
    /* A trace is known in full, so one that is a copy of the other needs no length to show it. */
    bool is_copy = comparison.other.at[TRAIT_RATE] == comparison.trace->at[TRAIT_RATE];
    comparison.rate_uncertainty = is_copy ? NAN
                                          : RATE_ERRORS * fmax(least_rate_error(comparison.trace),
                                                               least_rate_error(&comparison.other));
    comparison.own_variation = comparison.other_variation = NAN;
    json_t *origin = json_pack("{ss ss so}", "kind", "trace", "method", "simulation", "name",
                               json_printable(other->name));
    const struct workload *trace = baseline->trace;
    bool is_by_flows = (trace->log.kind == LOG_OF_FLOWS && other->details) ||
                       (other->log.kind == LOG_OF_FLOWS && trace->details);
    comparison.bytes_uncertainty = NAN;
    for (size_t trait = TRAIT_CLIENT_BYTES; trait <= TRAIT_SERVER_BYTES; trait++)
        if ((is_by_flows || trace->log.kind == LOG_OF_FLOWS) &&
            fabs(comparison.other.at[trait] - comparison.trace->at[trait]) > 0)
            comparison.bytes_uncertainty =
                fmax(comparison.bytes_uncertainty,
                     RATE_ERRORS * fmax(baseline->spread[trait], others[trait]));
    *result = is_by_flows ? conclude_by_flows(comparison, trace->name, origin, NULL)
                          : comparison_conclude(&comparison, trace->name, origin, NULL);
    return true;
}

struct replication {
    const struct baseline *baseline;
    struct simulation simulation;
    double coarse_step;      /* of the trace's clock, or 0 where that is fine enough */
    struct runs plain, seen; /* as drawn, and as that clock would see them; or the same runs */
    size_t planned;
    atomic_size_t done;
    atomic_bool lacks_memory;
};

static void run_once(void *context, size_t offset)
{
    struct replication *replication = context;
    const struct baseline *baseline = replication->baseline;
    size_t index = replication->plain.count + offset;
    struct workload run = {0};
    if (!simulation_run(&replication->simulation, random_key(baseline->options.seed, index), &run))
        replication->lacks_memory = true;
    const struct simulation *simulation = &replication->simulation;
    struct workload folded =
        simulation->has_connections ? simulation_fold(simulation, &run) : (struct workload){0};
    const struct workload *packets = simulation->has_connections ? &folded : &run;
    traits_measure(&replication->plain.at[index], packets, &baseline->grid, 0);
    if (replication->coarse_step > 0)
        traits_measure_rounded(&replication->seen.at[index], packets, &baseline->grid,
                               replication->coarse_step);
    if (simulation->has_connections) {
        traits_measure_flows(&replication->plain.at[index], &run,
                             nanos_to_seconds(simulation->span));
        if (replication->coarse_step > 0)
            traits_measure_flows(&replication->seen.at[index], &run,
                                 nanos_to_seconds(simulation->span));
    }
    workload_free(&folded);
    workload_free(&run);
    show_progress(baseline, (double)++replication->done / (double)replication->planned);
}

/*
 * A few flows may hold most of the bytes, and the runs may have none of those by chance, most of
 * all where they are shorter than the trace. The trace's own flows show how much that can matter.
 */
static void allow_for_large_flows(const struct replication *replication, size_t runs,
                                  struct comparison *comparison)
{
    const struct baseline *baseline = replication->baseline;
    double shortness =
        fmax(comparison->trace->duration / nanos_to_seconds(replication->simulation.span), 1);
    comparison->bytes_uncertainty = NAN;
    for (size_t trait = TRAIT_CLIENT_BYTES; trait <= TRAIT_SERVER_BYTES; trait++) {
        double *chance = &comparison->sampling_error[trait];
        if (isnan(*chance + comparison->trace->at[trait]))
            continue;
        double error = *chance / student_critical(CONFIDENCE, runs - 1);
        comparison->bytes_uncertainty = fmax(comparison->bytes_uncertainty, RATE_ERRORS * error);
        *chance = fmax(*chance, STANDARD_ERRORS * baseline->spread[trait] * sqrt(shortness));
    }
}

/* Brings the runs up to `count`, and sets the other side from them. Returns whether it is exact. */
static bool replicate(struct replication *replication, size_t count, struct comparison *comparison)
{
    struct traits seen;
    parallel_for(count - replication->plain.count, run_once, replication);
    replication->plain.count = replication->seen.count = count;
    runs_typical(replication->plain, &comparison->other);
    runs_typical(replication->seen, &seen);
    bool is_seen = !isnan(seen.at[TRAIT_RATE]); /* it may be over within one step of the clock */
    if (!is_seen)
        seen = comparison->other;
    runs_spread(is_seen ? replication->seen : replication->plain, &seen, comparison->trace,
                comparison->slack, comparison->sampling_error);
    const struct baseline *baseline = replication->baseline;
    comparison->rate_uncertainty = RATE_ERRORS * fmax(comparison->sampling_error[TRAIT_RATE],
                                                      least_rate_error(comparison->trace));
    comparison->own_variation = baseline->variation;
    comparison->other_variation =
        runs_variation(replication->plain, &comparison->other, comparison->grid);
    for (size_t trait = 0; trait < TRAITS; trait++) {
        comparison->sampling_error[trait] *= student_critical(CONFIDENCE, count - 1);
        comparison->own_error[trait] = STANDARD_ERRORS * baseline->spread[trait];
    }
    allow_for_large_flows(replication, count, comparison);
    /* The worst of many lags stands for them all, and a few runs may hide how far one strays. */
    for (size_t trait = TRAIT_LAGS; trait < TRAIT_WINDOWS; trait++)
        if (!isnan(comparison->sampling_error[trait]))
            comparison->sampling_error[trait] = fmax(comparison->sampling_error[trait],
                                                     LAG_ERRORS / sqrt(comparison->trace->packets));
    /* Its estimate can move with the scales that are chosen, as no run would show. */
    if (!isnan(comparison->sampling_error[TRAIT_HURST]))
        comparison->sampling_error[TRAIT_HURST] =
            fmax(comparison->sampling_error[TRAIT_HURST], comparison->own_error[TRAIT_HURST]);
    for (size_t trait = 0; replication->simulation.has_connections && trait < TRAITS; trait++)
        if (trait_is_of_spacing(trait))
            comparison->sampling_error[trait] = NAN;
    bool is_exact =
        !replication->simulation.has_connections && !isnan(comparison->other.at[TRAIT_RATE]) &&
        exact_traits(&comparison->other, replication->simulation.scenario, comparison->grid);
    set_bias(comparison, &seen, &comparison->other);
    allow_for_least_size(comparison);
    return is_exact;
}

struct steady_count {
    const struct replication *replication;
    double between_runs;
    atomic_size_t steady;
};

static void count_if_steady(void *context, size_t index)
{
    struct steady_count *count = context;
    const struct baseline *baseline = count->replication->baseline;
    const struct simulation *simulation = &count->replication->simulation;
    struct workload run = {0};
    simulation_run(simulation, random_key(baseline->options.seed, index), &run);
    struct workload folded =
        simulation->has_connections ? simulation_fold(simulation, &run) : (struct workload){0};
    count->steady += variation_fails(
        count->between_runs,
        parts_variation(simulation->has_connections ? &folded : &run, &baseline->grid));
    workload_free(&folded);
    workload_free(&run);
}

/*
 * A run that happens to hold none of a model's bursts is steadier than the model, and the trace may
 * be such a run. So each run takes the trace's place in the check. If none fails it, the trace is
 * unlike them. If most do, the model's runs are steady and yet disagree, which is its own fault,
 * unless they are so short that any model's would.
 */
static bool may_be_quiet_run(const struct replication *replication, double between_runs)
{
    struct steady_count count = {.replication = replication, .between_runs = between_runs};
    parallel_for(replication->plain.count, count_if_steady, &count);
    return count.steady > 0 && (2 * count.steady <= replication->plain.count ||
                                replication->baseline->traits.packets < AMPLE_PACKETS);
}

/* A sentence on how the runs fall short of the trace, or NULL. */
static json_t *note_on_runs(const struct simulation *simulation, const struct traits *run)
{
    struct phrase packets = phrase_count((uint64_t)run->packets);
    if (run->packets == 0)
        return json_string("The scenario sends nothing, or too seldom to be simulated.");
    if (isnan(run->at[TRAIT_RATE]))
        return json_sprintf(
            "The scenario's packets, %s in %s, are too few or too close to compare.", packets.text,
            phrase_time(run->duration).text);
    if (simulation->has_connections && run->packets >= (double)simulation->packets)
        return json_sprintf(
            "A run of the scenario was cut short at %s packets, so its figures are too low.",
            packets.text);
    if (simulation->has_connections)
        return json_string("The ends and the device between them cut and space a connection's "
                           "packets, so only the load that those make is judged.");
    if (simulation->follows_time)
        return json_string("The scenario's load changes with time, so each run follows it for as "
                           "long as the trace lasts.");
    if (run->packets < (double)simulation->packets)
        return json_sprintf("A run of the scenario has only %s packets, because it ends or is slow "
                            "to simulate. Its queue may be shorter for that.",
                            packets.text);
    return NULL;
}

static bool is_beside_log(const struct replication *replication)
{
    return replication->simulation.has_connections &&
           replication->baseline->trace->log.kind == LOG_OF_FLOWS;
}

static bool is_shortened(const struct replication *replication)
{
    return replication->simulation.span <
           nanos_from_seconds(workload_duration(replication->baseline->trace));
}

/* A log's rows do not bound a run's packets, so large flows leave room for only a few. */
static bool holds_too_few_flows(const struct replication *replication, const struct traits *run)
{
    const struct simulation *simulation = &replication->simulation;
    return is_beside_log(replication) && (run->packets >= (double)simulation->packets ||
                                          (is_shortened(replication) && run->flows < LEAST_FLOWS));
}

static struct comparison_result conclude_beside_log(struct comparison comparison,
                                                    const struct workload *log, bool is_shortened,
                                                    json_t *origin, json_t *note)
{
    struct traits *other = &comparison.other;
    if (comparison.lacks_runs) {
        for (size_t trait = 0; trait < TRAITS; trait++)
            other->at[trait] = NAN;
        json_decref(note);
        note = json_string("The scenario's flows carry too many bytes for enough of them to be "
                           "simulated, so they were not judged.");
    }
    json_object_set_new(origin, "shortened", json_boolean(is_shortened));
    other->flows = fmax(round(other->at[TRAIT_FLOW_RATE] * workload_duration(log)), 0);
    other->duration = workload_duration(log);
    return conclude_by_flows(comparison, log->name, origin, note);
}

bool compare_with_scenario(const struct baseline *baseline, const struct scenario *scenario,
                           const char *name, struct comparison_result *result, struct error *error)
{
    struct replication replication = {.baseline = baseline};
    if (!simulation_plan(&replication.simulation, scenario, baseline->trace, error))
        return false;
    replication.simulation.keeps_flows =
        baseline->grid.has_flows &&
        (baseline->trace->details || replication.simulation.has_connections);
    struct comparison comparison = {.grid = &baseline->grid,
                                    .trace = &baseline->traits,
                                    .slack = {clock_step(baseline->trace, &baseline->traits),
                                              replication.simulation.least_size}};
    replication.planned =
        (size_t)fmin(fmax(EVENTS_OF_ALL_RUNS / replication.simulation.cost, LEAST_RUNS), MOST_RUNS);
    struct traits *room = must_allocate(2 * replication.planned, sizeof *room);
    replication.plain.at = replication.seen.at = room;
    if (step_is_coarse(comparison.slack.step, comparison.trace)) {
        replication.coarse_step = comparison.slack.step;
        replication.seen.at += replication.planned;
    }
    bool is_exact = replicate(&replication, FIRST_RUNS, &comparison);
    bool is_far_off = baseline->options.is_quick
                          ? checks_verdict(&comparison).beyond_chance > MAX_QUICK_DISTANCE
                          : isnan(comparison.other.at[TRAIT_RATE]);
    comparison.lacks_runs = holds_too_few_flows(&replication, &comparison.other);
    nanos deadline =
        baseline->trace->times.count >= COMPARE_SLOW_PACKETS ? baseline->options.deadline : 0;
    while (!is_far_off && !comparison.lacks_runs && replication.plain.count < replication.planned &&
           (!deadline || clock_monotonic() < deadline)) {
        size_t count = deadline ? replication.plain.count + FIRST_RUNS : replication.planned;
        is_exact = replicate(
            &replication, count < replication.planned ? count : replication.planned, &comparison);
    }
    if (!baseline->options.is_quick && !is_beside_log(&replication) &&
        variation_fails(comparison.other_variation, comparison.own_variation))
        comparison.may_be_quiet_run = (deadline && clock_monotonic() >= deadline) ||
                                      may_be_quiet_run(&replication, comparison.other_variation);
    free(room);
    if (replication.lacks_memory)
        return fail_running(
            error, "there is not enough memory for the scenario's copies; lower \"count\"");
    json_t *origin = json_pack(
        "{ss ss sI sI so*}", "kind", "scenario", "method", is_exact ? "exact" : "simulation",
        "runs", (json_int_t)replication.plain.count, "seed", (json_int_t)baseline->options.seed,
        "name", name ? json_printable(name) : NULL);
    json_t *note = note_on_runs(&replication.simulation, &comparison.other);
    *result = is_beside_log(&replication)
                  ? conclude_beside_log(comparison, baseline->trace, is_shortened(&replication),
                                        origin, note)
                  : comparison_conclude(&comparison, baseline->trace->name, origin, note);
    return true;
}
