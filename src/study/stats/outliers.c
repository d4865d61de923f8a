#include "study/stats/outliers.h"

#include <math.h>

#define LEAST_COUNT 20
#define MOST_OUTLIERS 100 /* on each side */
#define TAIL_STEPS 50
#define LEVEL 0.005

#define MOST_WINDOWS 256
#define LEAST_WINDOWS 16
#define PACKETS_PER_WINDOW 50
#define ABNORMAL_SIGMAS 6
#define MAD_TO_SIGMA 1.4826

/* How far the rank'th most extreme value on one side, from 1, lies from the median. */
static double reach_of(struct sample sorted, size_t rank, bool is_high)
{
    return fabs(sorted.at[is_high ? sorted.count - rank : rank - 1] - sorted.at[sorted.count / 2]);
}

/* In any smooth tail, these are about exponential, with one mean for all ranks. */
static double step_of(struct sample sorted, size_t rank, bool is_high)
{
    double outer = reach_of(sorted, rank, is_high), inner = reach_of(sorted, rank + 1, is_high);
    return outer == inner ? 0 : (double)rank * log(outer / inner);
}

/* The values beyond the innermost jump that both doubles the reach and is unlike the next steps. */
static size_t count_outliers(struct sample sorted, bool is_high)
{
    size_t most = (size_t)fmin(ceil((double)sorted.count / 100), MOST_OUTLIERS);
    size_t steps = (size_t)fmin((double)sorted.count / 4, TAIL_STEPS);
    for (size_t rank = most; rank > 0; rank--) {
        if (reach_of(sorted, rank, is_high) <= 2 * reach_of(sorted, rank + 1, is_high))
            continue;
        double usual = 0;
        for (size_t i = 1; i <= steps; i++) {
            double step = step_of(sorted, rank + i, is_high);
            usual += isfinite(step) ? step : 0;
        }
        double level = LEVEL / (double)(rank * rank); /* so that all ranks add up to little more */
        if (step_of(sorted, rank, is_high) > usual * (pow(level, -1 / (double)steps) - 1))
            return rank;
    }
    return 0;
}

struct fences outlier_fences(struct sample sorted)
{
    if (sorted.count < LEAST_COUNT)
        return (struct fences){-INFINITY, INFINITY};
    return (struct fences){sorted.at[count_outliers(sorted, false)],
                           sorted.at[sorted.count - 1 - count_outliers(sorted, true)]};
}

/* On square roots, Poisson counts have a spread of a half whatever their mean. */
static struct fences fences_of_counts(struct sample counts, double usual)
{
    struct sample deviations = sample_make(counts.count);
    for (size_t i = 0; i < counts.count; i++)
        deviations.at[i] = fabs(sqrt(counts.at[i]) - sqrt(usual));
    double reach = ABNORMAL_SIGMAS * fmax(MAD_TO_SIGMA * sample_median(deviations), 0.5);
    sample_free(&deviations);
    return (struct fences){fmin(pow(fmax(sqrt(usual) - reach, 0), 2), usual / 2),
                           fmax(pow(sqrt(usual) + reach, 2), 2 * usual)};
}

size_t abnormal_periods_find(const struct workload *workload,
                             struct abnormal_period periods[MOST_ABNORMAL_PERIODS])
{
    double windows = fmin(floor((double)workload->times.count / PACKETS_PER_WINDOW), MOST_WINDOWS);
    if (windows < LEAST_WINDOWS || workload_duration(workload) <= 0)
        return 0;
    double window = workload_duration(workload) / windows;
    struct sample counts = workload_counts(workload, window);
    double usual = sample_median(counts);
    struct fences fences = fences_of_counts(counts, usual);
    size_t found = 0, covered = 0;
    for (size_t i = 0; i < counts.count; i++) {
        if (fences_hold(fences, counts.at[i]))
            continue;
        size_t first = i;
        while (i + 1 < counts.count && !fences_hold(fences, counts.at[i + 1]) &&
               (counts.at[i + 1] > usual) == (counts.at[first] > usual))
            i++;
        struct sample run = {counts.at + first, i + 1 - first};
        covered += run.count;
        if (found++ < MOST_ABNORMAL_PERIODS)
            periods[found - 1] =
                (struct abnormal_period){(double)first * window, (double)(i + 1) * window,
                                         sample_mean(run) / window, usual / window};
    }
    bool is_rare = usual > 0 && found <= MOST_ABNORMAL_PERIODS && covered <= counts.count / 5;
    sample_free(&counts);
    return is_rare ? found : 0;
}

static struct fences fences_of(struct sample sample)
{
    struct sample sorted = sample_sorted(sample);
    struct fences fences = outlier_fences(sorted);
    sample_free(&sorted);
    return fences;
}

static size_t drop_values(struct sample *values)
{
    struct fences fences = fences_of(*values);
    size_t count = values->count;
    values->count = 0;
    for (size_t i = 0; i < count; i++)
        if (fences_hold(fences, values->at[i]))
            values->at[values->count++] = values->at[i];
    return count - values->count;
}

struct ordinary {
    struct fences gaps, sizes;
    struct abnormal_period periods[MOST_ABNORMAL_PERIODS];
    size_t period_count;
    double margin; /* the windows on either side of a period hold its beginning and its end */
};

static bool is_ordinary(const void *context, double time, double gap, double size)
{
    const struct ordinary *ordinary = context;
    for (size_t i = 0; i < ordinary->period_count; i++)
        if (time >= ordinary->periods[i].from - ordinary->margin &&
            time - gap < ordinary->periods[i].until + ordinary->margin)
            return false;
    return fences_hold(ordinary->gaps, gap) && fences_hold(ordinary->sizes, size);
}

size_t workload_drop_outliers(struct workload *workload)
{
    if (!workload_has_times(workload))
        return drop_values(&workload->values);
    struct ordinary ordinary = {.gaps = fences_of(workload->gaps),
                                .sizes = fences_of(workload->sizes),
                                .margin = workload_duration(workload) / MOST_WINDOWS};
    ordinary.period_count = abnormal_periods_find(workload, ordinary.periods);
    return workload_splice(workload, is_ordinary, &ordinary);
}
