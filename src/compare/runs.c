#include "compare/runs.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/parallel.h"
#include "compare/checks.h"

#define PARTS 8
#define LEAST_RUNS 3
#define MOST_MEMORY 0.9 /* the highest Hurst parameter that an error is scaled by */

/* Of the first `count` values, less those that are NAN. */
static double median_of(double *values, size_t count)
{
    size_t kept = 0;
    for (size_t i = 0; i < count; i++)
        if (!isnan(values[i]))
            values[kept++] = values[i];
    struct sample sorted = sample_sorted((struct sample){values, kept});
    double median = 2 * kept > count ? sorted_quantile(sorted, 0.5) : NAN;
    sample_free(&sorted);
    return median;
}

static void pool_distributions(struct runs runs, struct traits *typical)
{
    struct sample gaps = sample_make(runs.count * QUANTILES), sizes = sample_make(gaps.count);
    size_t pooled = 0;
    for (const struct traits *run = runs.at; run < runs.at + runs.count; run++) {
        if (isnan(run->at[TRAIT_RATE]))
            continue;
        memcpy(gaps.at + pooled * QUANTILES, run->gaps, sizeof run->gaps);
        memcpy(sizes.at + pooled++ * QUANTILES, run->sizes, sizeof run->sizes);
        for (size_t queue = 0; queue < COMPARE_MOST_UTILIZATIONS; queue++)
            for (size_t i = 0; i < QUEUE_LEVELS; i++)
                typical->at_least[queue][i] +=
                    (run->at_least[queue][i] - typical->at_least[queue][i]) / (double)pooled;
    }
    quantiles_of((struct sample){gaps.at, pooled * QUANTILES}, typical->gaps);
    quantiles_of((struct sample){sizes.at, pooled * QUANTILES}, typical->sizes);
    sample_free(&gaps);
    sample_free(&sizes);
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
    sample_free(&values);
    if (!isnan(typical->at[TRAIT_RATE]))
        pool_distributions(runs, typical);
}

void runs_spread(struct runs runs, const struct traits *typical, struct slack slack, double *spread)
{
    for (size_t trait = 0; trait < TRAITS; trait++) {
        double squares = 0, count = 0;
        for (const struct traits *run = runs.at; run < runs.at + runs.count; run++) {
            double difference = trait_difference(trait, run, typical, slack);
            squares += isnan(difference) ? 0 : difference * difference;
            count += !isnan(difference);
        }
        spread[trait] = count >= LEAST_RUNS ? sqrt(squares / (count - 1)) : NAN;
    }
}

struct parting {
    const struct workload *trace;
    const struct grid *grid;
    struct traits *parts;
};

static void measure_part(void *context, size_t index)
{
    const struct parting *parting = context;
    const struct workload *trace = parting->trace;
    size_t count = trace->gaps.count / PARTS, first = index * count;
    struct workload part = {.gaps = {trace->gaps.at + first, count}, .times = sample_make(count)};
    if (trace->sizes.count > 0)
        part.sizes = (struct sample){trace->sizes.at + first, count};
    for (size_t i = 0; i < count; i++)
        part.times.at[i] = (i ? part.times.at[i - 1] : 0) + part.gaps.at[i];
    traits_measure(&parting->parts[index], &part, parting->grid, 0);
    sample_free(&part.times);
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

void trace_spread(const struct workload *trace, const struct traits *whole, const struct grid *grid,
                  struct slack slack, double *spread)
{
    struct traits *parts = must_allocate(PARTS + 1, sizeof *parts), *typical = parts + PARTS;
    parallel_for(PARTS, measure_part, &(struct parting){trace, grid, parts});
    runs_typical((struct runs){parts, PARTS}, typical);
    runs_spread((struct runs){parts, PARTS}, typical, slack, spread);
    /* With long memory, the whole is little steadier than a part. */
    double hurst = fmin(fmax(whole->at[TRAIT_HURST], 0.5), MOST_MEMORY);
    for (size_t trait = 0; trait < TRAITS; trait++)
        spread[trait] *= pow(PARTS, hurst - 1);
    if (isnan(typical->at[TRAIT_RATE]))
        spread_by_length(whole, spread);
    spread[TRAIT_HURST] = whole->hurst_error;
    free(parts);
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
                               .sizes = workload->sizes};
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
