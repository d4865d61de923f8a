#include "stats/drift.h"

#include <math.h>

#define MOST_BINS 65536

/* Of the rate. A weaker cycle may be only the beat of a fixed pace against the bins. */
#define LEAST_AMPLITUDE 0.05

static struct drift drift_of(struct sample series)
{
    struct drift drift = {.is_known = series.count >= TREND_LEAST_COUNT};
    if (!drift.is_known)
        return drift;
    drift.level = sample_mean(series);
    drift.trend = trend_find(series);
    if (series.count >= CYCLES_LEAST_COUNT)
        drift.cycle_count = cycles_find(series, drift.cycles);
    return drift;
}

struct drift drift_find(const struct workload *workload)
{
    if (!workload_has_times(workload))
        return drift_of(workload->values);
    double duration = workload_duration(workload), tick = workload->resolution;
    if (duration <= 0)
        return (struct drift){0};
    /* Bins that cut the clock's steps unevenly would have a cycle of their own. */
    double bin = tick * ceil(fmax(duration / MOST_BINS, 2 * workload_mean_gap(workload)) / tick);
    struct sample rates = workload_counts(workload, bin, false);
    for (size_t i = 0; i < rates.count; i++)
        rates.at[i] /= bin;
    struct drift drift = drift_of(rates);
    sample_free(&rates);
    while (drift.cycle_count > 0 &&
           drift.cycles[drift.cycle_count - 1].amplitude < LEAST_AMPLITUDE * drift.level)
        drift.cycle_count--;
    for (size_t i = 0; i < drift.cycle_count; i++)
        drift.cycles[i].period *= bin;
    return drift;
}
