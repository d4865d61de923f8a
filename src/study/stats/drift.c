#include "study/stats/drift.h"

#include <complex.h>
#include <math.h>

#define MOST_BINS 65536

/* Of the rate. A weaker cycle may be only the beat of a fixed pace against the bins. */
#define LEAST_AMPLITUDE 0.05

/* Or the trend would take it for noise. The window keeps a slope from leaking into the wave. */
static void remove_wave(struct sample series, double period)
{
    double mean = sample_mean(series), n = (double)series.count, turn = 2 * M_PI / period;
    double complex wave = 0;
    for (size_t i = 0; i < series.count; i++)
        wave += (series.at[i] - mean) * 2 / n * (1 - cos(2 * M_PI * ((double)i + 0.5) / n)) *
                cexp(-I * turn * (double)i);
    for (size_t i = 0; i < series.count; i++)
        series.at[i] -= creal(wave * cexp(I * turn * (double)i));
}

static struct drift drift_of(struct sample series)
{
    struct drift drift = {.is_known = series.count >= TREND_LEAST_COUNT};
    if (!drift.is_known)
        return drift;
    drift.level = sample_mean(series);
    if (series.count >= CYCLES_LEAST_COUNT)
        drift.cycle_count = cycles_find(series, drift.cycles);
    struct sample rest = sample_aggregate(series, 1);
    for (size_t i = 0; i < drift.cycle_count; i++)
        remove_wave(rest, drift.cycles[i].period);
    drift.trend = trend_find(rest);
    sample_free(&rest);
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
    struct sample rates = workload_counts(workload, bin);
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
