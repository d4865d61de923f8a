#include "study/compare/runs.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "study/compare/checks.h"
#include "util/parallel.h"

#define PARTS 8
#define LEAST_RUNS 3
#define NORMAL_80_PERCENT 2.563 /* of the values lie in a range of this many deviations */
#define FAR_SIDE_WEIGHT 0.1
#define MOST_MEMORY 0.9 /* the highest Hurst parameter that an error is scaled by */

/* Of the first `count` values, less those that are NAN. */
static double median_of(double *values, size_t count)
{
    size_t kept = 0;
    for (size_t i = 0; i < count; i++)
        if (!isnan(values[i]))
            values[kept++] = values[i];
    return 2 * kept > count ? sample_median((struct sample){values, kept}) : NAN;
}

/* Of the runs that have the trait `sign`. The quantiles lie at `offset` in each. */
static void pool_quantiles(struct runs runs, enum trait sign, size_t offset, struct traits *typical)
{
    struct sample pooled = sample_room(runs.count * QUANTILES);
    for (const struct traits *run = runs.at; run < runs.at + runs.count; run++) {
        if (isnan(run->at[sign]))
            continue;
        memcpy(pooled.at + pooled.count, (const char *)run + offset, sizeof run->gaps);
        pooled.count += QUANTILES;
    }
    if (pooled.count > 0)
        quantiles_of(pooled, (double *)((char *)typical + offset));
    sample_free(&pooled);
}

static void pool_distributions(struct runs runs, struct traits *typical)
{
    size_t pooled = 0;
    for (const struct traits *run = runs.at; run < runs.at + runs.count; run++) {
        if (isnan(run->at[TRAIT_RATE]))
            continue;
        pooled++;
        for (size_t queue = 0; queue < LIMIT_UTILIZATIONS; queue++)
            for (size_t i = 0; i < QUEUE_LEVELS; i++)
                typical->at_least[queue][i] +=
                    (run->at_least[queue][i] - typical->at_least[queue][i]) / (double)pooled;
    }
    pool_quantiles(runs, TRAIT_RATE, offsetof(struct traits, gaps), typical);
    pool_quantiles(runs, TRAIT_RATE, offsetof(struct traits, sizes), typical);
    pool_quantiles(runs, TRAIT_FLOW_RATE, offsetof(struct traits, flow_bytes), typical);
    pool_quantiles(runs, TRAIT_FLOW_RATE, offsetof(struct traits, flow_durations), typical);
    pool_quantiles(runs, TRAIT_SAME_SERVER, offsetof(struct traits, ports), typical);
}

void runs_typical(struct runs runs, struct traits *typical)
{
    struct sample values = sample_make(runs.count);
    traits_clear(typical);
    for (size_t trait = 0; trait < TRAITS; trait++) {
        for (size_t i = 0; i < runs.count; i++)
            values.at[i] = runs.at[i].at[trait];
        typical->at[trait] = median_of(values.at, runs.count);
    }
    for (size_t i = 0; i < runs.count; i++)
        values.at[i] = runs.at[i].packets;
    typical->packets = floor(median_of(values.at, runs.count));
    for (size_t i = 0; i < runs.count; i++)
        values.at[i] = runs.at[i].duration;
    typical->duration = median_of(values.at, runs.count);
    for (size_t i = 0; i < runs.count; i++)
        values.at[i] = runs.at[i].flows;
    typical->flows = floor(median_of(values.at, runs.count));
    sample_free(&values);
    pool_distributions(runs, typical);
}

/* `side` is above 0 for the spread upwards, below 0 for downwards, and otherwise for both. */
static double spread_of(struct runs runs, const struct traits *typical, size_t trait, double side,
                        struct slack slack)
{
    double squares = 0, weights = 0, furthest = 0;
    size_t count = 0;
    for (const struct traits *run = runs.at; run < runs.at + runs.count; run++) {
        double difference = trait_difference(trait, run, typical, slack);
        if (isnan(difference))
            continue;
        double weight = difference * side < 0 ? FAR_SIDE_WEIGHT : 1;
        squares += weight * difference * difference;
        weights += weight;
        furthest = fmax(furthest, weight * fabs(difference));
        count++;
    }
    if (count < LEAST_RUNS)
        return NAN;
    /* With heavy tails, the one run that strays says more than the deviation of them all. */
    return fmax(sqrt(squares / weights * (double)count / (double)(count - 1)), furthest / 3);
}

void runs_spread(struct runs runs, const struct traits *typical, const struct traits *towards,
                 struct slack slack, double *spread)
{
    for (size_t trait = 0; trait < TRAITS; trait++)
        spread[trait] = spread_of(runs, typical, trait,
                                  trait_difference(trait, towards, typical, slack), slack);
}

double runs_variation(struct runs runs, const struct traits *typical, const struct grid *grid)
{
    size_t trait = grid->link_load > 0 ? TRAIT_DELAYS + grid->middle : TRAIT_QUEUES + grid->middle;
    struct sample logs = sample_room(runs.count);
    for (size_t i = 0; i < runs.count; i++) {
        logs.at[logs.count] = trait_difference(trait, &runs.at[i], typical, (struct slack){0});
        if (!isnan(logs.at[logs.count]))
            logs.count++;
    }
    double variation = NAN;
    if (logs.count > PARTS) { /* so one stray run does not count */
        sample_sort(&logs);
        variation = (sorted_quantile(logs, 0.9) - sorted_quantile(logs, 0.1)) / NORMAL_80_PERCENT;
    } else if (logs.count == PARTS) {
        variation = sqrt(sample_moments(logs).variance * PARTS / (PARTS - 1));
    }
    sample_free(&logs);
    return variation;
}

struct partition_job {
    const struct workload *trace;
    const struct grid *grid;
    struct traits *parts;
};

static void measure_part(void *context, size_t index)
{
    const struct partition_job *job = context;
    const struct workload *trace = job->trace;
    size_t count = trace->gaps.count / PARTS, first = index * count;
    struct workload part = {.gaps = {trace->gaps.at + first, count}, .times = sample_make(count)};
    first += trace->times.count - trace->gaps.count;
    if (trace->sizes.count > 0)
        part.sizes = (struct sample){trace->sizes.at + first, count};
    if (trace->details) {
        part.flows = trace->flows;
        part.flow_of = trace->flow_of + first;
        part.details = trace->details + first;
    }
    for (size_t i = 0; i < count; i++)
        part.times.at[i] = (i ? part.times.at[i - 1] : 0) + part.gaps.at[i];
    traits_measure(&job->parts[index], &part, job->grid, 0);
    sample_free(&part.times);
}

/* The typical one comes after them. The caller frees them. */
static struct traits *measure_parts(const struct workload *trace, const struct grid *grid)
{
    struct traits *parts = must_allocate(PARTS + 1, sizeof *parts);
    parallel_for(PARTS, measure_part, &(struct partition_job){trace, grid, parts});
    runs_typical((struct runs){parts, PARTS}, parts + PARTS);
    return parts;
}

double parts_variation(const struct workload *run, const struct grid *grid)
{
    struct grid one_load = *grid;
    one_load.utilizations[0] = grid->utilizations[grid->middle];
    one_load.utilization_count = 1;
    one_load.middle = one_load.window_count = 0;
    one_load.has_flows = false;
    struct traits *parts = measure_parts(run, &one_load);
    double variation = runs_variation((struct runs){parts, PARTS}, parts + PARTS, &one_load);
    free(parts);
    return variation;
}

/* For a trace that is too short to divide: as if its gaps were independent. */
static void spread_by_length(const struct traits *whole, double *spread)
{
    double error = 1 / sqrt(whole->packets), variation = sqrt(whole->at[TRAIT_SCV]);
    for (size_t trait = 0; trait < TRAITS; trait++)
        spread[trait] = trait >= TRAIT_QUEUES    ? 6 * error * fmax(variation, 1)
                        : trait >= TRAIT_WINDOWS ? NAN
                        : trait == TRAIT_SCV     ? 2 * error * fmax(variation, 1)
                        : trait == TRAIT_RATE    ? error * variation
                                                 : error;
}

/*
 * Parts miss the swings that are slower than themselves. Those show as a difference between the
 * whole and a typical part, and as a change of load, to which a long queue is very sensitive.
 */
static void add_slow_variation(const struct traits *whole, const struct traits *part,
                               const struct grid *grid, struct slack slack, double *spread)
{
    for (size_t trait = TRAIT_SCV; trait < TRAITS; trait++)
        spread[trait] = hypot(spread[trait], trait_difference(trait, whole, part, slack) / 2);
    for (size_t i = 0; i < grid->utilization_count; i++) {
        double response = spread[TRAIT_RATE] / (1 - grid->utilizations[i]);
        for (size_t trait = TRAIT_QUEUES + i; trait < TRAITS; trait += LIMIT_UTILIZATIONS)
            spread[trait] = hypot(spread[trait], response);
    }
}

/* Memory that fades within the trace can raise the estimate, but the dispersion then levels off. */
static double asymptotic_hurst(const struct traits *whole, const struct grid *grid)
{
    double hurst = fmin(fmax(whole->at[TRAIT_HURST], 0.5), MOST_MEMORY);
    if (grid->window_count < 3)
        return hurst;
    const double *window = grid->windows + grid->window_count - 3;
    const double *dispersion = whole->at + TRAIT_WINDOWS + grid->window_count - 3;
    double slope = log(dispersion[2] / dispersion[0]) / log(window[2] / window[0]);
    return fmax(fmin(hurst, (1 + slope) / 2), 0.5);
}

/* A part cuts the flows that cross its ends, so it cannot show how their figures vary. */
static void spread_by_flows(const struct traits *whole, double *spread)
{
    double error = 1 / sqrt(whole->flows);
    for (size_t trait = TRAIT_FLOW_RATE; trait < TRAIT_LAGS; trait++)
        if (trait == TRAIT_CLIENT_BYTES || trait == TRAIT_SERVER_BYTES)
            spread[trait] = whole->bytes_error[trait - TRAIT_CLIENT_BYTES];
        else if (trait < TRAIT_TWO_WAY || isnan(spread[trait]))
            spread[trait] =
                trait <= TRAIT_SAME_SERVER ? error * fmin(2, log10(whole->flows)) : error / 2;
        else if (trait < TRAIT_TCP_PACKETS)
            spread[trait] = 2 * error * sqrt(whole->at[trait] * (1 - whole->at[trait]));
}

double trace_spread(const struct workload *trace, const struct traits *whole,
                    const struct grid *grid, struct slack slack, double *spread)
{
    struct traits *parts = measure_parts(trace, grid), *typical = parts + PARTS;
    runs_spread((struct runs){parts, PARTS}, typical, typical, slack, spread);
    /* With long memory, the whole is little steadier than a part. */
    double shrinking = pow(PARTS, asymptotic_hurst(whole, grid) - 1);
    for (size_t trait = 0; trait < TRAITS; trait++)
        spread[trait] *= shrinking;
    /* And the parts share the whole's error, which their differences leave out. */
    spread[TRAIT_RATE] *= sqrt((1 - 1.0 / PARTS) / (1 - shrinking * shrinking));
    if (isnan(typical->at[TRAIT_RATE]))
        spread_by_length(whole, spread);
    else
        add_slow_variation(whole, typical, grid, slack, spread);
    spread[TRAIT_HURST] = whole->hurst_error;
    if (whole->flows > 0)
        spread_by_flows(whole, spread);
    double variation = runs_variation((struct runs){parts, PARTS}, typical, grid);
    free(parts);
    return variation;
}

double clock_step(const struct workload *trace, const struct traits *traits)
{
    return traits->at[TRAIT_SCV] > 0 ? trace->resolution : 0;
}

void traits_measure_rounded(struct traits *traits, const struct workload *workload,
                            const struct grid *grid, double step)
{
    struct workload rounded = {.times = sample_make(workload->times.count),
                               .gaps = sample_make(workload->gaps.count),
                               .sizes = workload->sizes,
                               .flows = workload->flows,
                               .flow_of = workload->flow_of,
                               .details = workload->details,
                               .log = workload->log};
    size_t gapless = rounded.times.count - rounded.gaps.count;
    for (size_t i = 0; i < rounded.times.count; i++) {
        rounded.times.at[i] = step * window_of(workload->times.at[i], step);
        if (i >= gapless)
            rounded.gaps.at[i - gapless] = rounded.times.at[i] - (i ? rounded.times.at[i - 1] : 0);
    }
    traits_measure(traits, &rounded, grid, 0);
    sample_free(&rounded.times);
    sample_free(&rounded.gaps);
}
