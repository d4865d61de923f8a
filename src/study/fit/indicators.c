#include "study/fit/indicators.h"

#include <math.h>
#include <stdlib.h>

#include "study/fit/arrivals/pictures.h"
#include "study/stats/hurst.h"
#include "study/stats/workload.h"

#define MOST_JITTER_SCV 0.2 /* half an interval each way gives 1/6 */
#define ALIKE 0.1           /* gaps that differ by less than this fraction */
#define CLEAR_CORRELATION 0.1
#define PROBES 2000
#define FRAMES_PAST_SILENCE 200
#define LEAST_WINDOWS 50
#define GAPS_PER_WINDOW 500
#define HURST_BINS 65536

/* The share of packets that have another exactly this much later. */
static double share_repeated_after(const struct workload *workload, double delay)
{
    struct sample times = workload->times;
    double slack = fmax(1e-7, fmin(1.01 * workload->resolution, 1e-5));
    size_t early = sorted_count_below(times, workload_duration(workload) - delay), repeated = 0;
    for (size_t i = 0; i < PROBES && early > 0; i++) {
        double due = times.at[i * early / PROBES] + delay;
        repeated += sorted_count_below(times, due + slack) > sorted_count_below(times, due - slack);
    }
    return (double)repeated / PROBES;
}

/* Other ON/OFF traffic starts each burst at a new phase, and has faster rates within a frame. */
static bool has_frame_grids(const struct workload *workload)
{
    static const double intervals[] = {0.01, 0.02, 0.03, 0.04, 0.06};
    for (size_t i = 0; i < LENGTH(intervals); i++) {
        double interval = intervals[i];
        double later = fmin(FRAMES_PAST_SILENCE, floor(workload_duration(workload) / interval / 2));
        if (share_repeated_after(workload, interval) > 0.7 &&
            share_repeated_after(workload, interval / 2) < 0.5 &&
            share_repeated_after(workload, later * interval) > 0.15)
            return true;
    }
    return false;
}

static bool are_alike(double gap, double other, double resolution)
{
    return fabs(gap - other) <= fmax(ALIKE * other, fmin(1.01 * resolution, other / 2));
}

static void check_spacing(const struct workload *workload, struct indicators *indicators)
{
    struct sample gaps = workload->gaps, sorted = sample_sorted(gaps);
    double low = sorted_quantile(sorted, 0.25), step = workload->resolution;
    size_t at_peak = 0, repeated = 0;
    for (size_t i = 0; i < gaps.count; i++) {
        at_peak += are_alike(gaps.at[i], low, step);
        repeated += i > 0 && gaps.at[i] > 0 &&
                    fabs(gaps.at[i] - gaps.at[i - 1]) <= fmax(1e-3 * gaps.at[i], 2e-9);
    }
    sample_free(&sorted);
    indicators->has_peak_rate = low > 0 && 2 * at_peak > gaps.count;
    indicators->has_slots = 2 * repeated > gaps.count;
    indicators->may_have_slots = 5 * repeated > gaps.count;
}

static bool is_correlated(struct sample gaps)
{
    struct sample earlier = {gaps.at, gaps.count - 1}, later = {gaps.at + 1, gaps.count - 1};
    return fabs(sample_correlation(earlier, later)) >
           CLEAR_CORRELATION + 3 / sqrt((double)gaps.count);
}

static void check_sizes(const struct workload *workload, struct indicators *indicators)
{
    if (workload->sizes.count == 0)
        return;
    struct pictures pictures = pictures_find(workload);
    indicators->is_video = pictures.count > 0;
    free(pictures.at);
    struct sample sizes = sample_last(workload->sizes, workload->gaps.count);
    indicators->has_size_runs =
        is_correlated(sizes) || fabs(sample_correlation(sizes, workload->gaps)) >
                                    CLEAR_CORRELATION + 3 / sqrt((double)sizes.count);
}

static void check_memory(const struct workload *workload, struct indicators *indicators)
{
    struct hurst hurst;
    double bins = fmin(HURST_BINS, ceil((double)workload->gaps.count / 4));
    struct sample counts = workload_counts(workload, workload_duration(workload) / bins);
    hurst_estimate(counts, &hurst);
    sample_free(&counts);
    indicators->has_long_memory = hurst.verdict == HURST_LONG_RANGE;
    indicators->may_have_long_memory = hurst.verdict >= HURST_UNCONFIRMED;
}

struct indicators indicators_of(const struct workload *workload)
{
    double scv = sample_moments(workload->gaps).scv;
    double windows = fmax(LEAST_WINDOWS, (double)workload->gaps.count / GAPS_PER_WINDOW);
    double dispersion = dispersion_index(workload->times, workload_duration(workload) / windows);
    struct indicators indicators = {
        .is_regular = scv <= MOST_JITTER_SCV,
        .is_voice = workload_rtp_share(workload) > 0.5 || has_frame_grids(workload),
        .is_correlated = is_correlated(workload->gaps),
        .is_bursty = scv > 1 || dispersion > 1,
        /* For independent gaps the dispersion tends to their SCV. */
        .is_clustered = workload->gaps.count >= GAPS_PER_WINDOW &&
                        dispersion > fmax(scv, 0.5) * (1.1 + 4 * sqrt(2 / windows)),
    };
    check_spacing(workload, &indicators);
    check_sizes(workload, &indicators);
    check_memory(workload, &indicators);
    return indicators;
}
