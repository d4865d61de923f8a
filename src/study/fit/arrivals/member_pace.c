/* The gap that one member of a sum keeps while it is ON, however many packets come between. */
#include "study/fit/arrivals/onoff_sum.h"

#include <math.h>

#define ANCHORS 400
#define FOLLOWERS 800
#define BESIDE 16 /* steps of the clock on each side, which show what chance gives */

/* In steps of the clock and sorted: from packets all over the trace to those that follow. */
static struct sample distances_of(const struct workload *workload, size_t followers)
{
    struct sample times = workload->times, distances = sample_make(ANCHORS * followers);
    for (size_t anchor = 0; anchor < ANCHORS; anchor++) {
        const double *from = times.at + anchor * (times.count - followers) / ANCHORS;
        for (size_t i = 0; i < followers; i++)
            distances.at[anchor * followers + i] =
                round((from[i + 1] - from[0]) / workload->resolution);
    }
    sample_sort(&distances);
    return distances;
}

static double count_within(struct sample sorted, double from, double to)
{
    return (double)(sorted_count_below(sorted, to + 0.5) - sorted_count_below(sorted, from));
}

/* How many packets have a follower at this gap, to within the rounding of their times. */
static double pairs_at(struct sample times, double gap, double tick)
{
    size_t pairs = 0;
    for (size_t i = 0, next = 0; i < times.count; i++) {
        while (next < times.count && times.at[next] - times.at[i] < gap - tick)
            next++;
        for (size_t j = next;
             j < times.count && times.at[j] - times.at[i] < gap + tick && j < next + 8; j++)
            pairs++;
    }
    return (double)pairs;
}

struct member_pace member_pace_find(const struct workload *workload)
{
    size_t followers = (size_t)fmin(FOLLOWERS, (double)workload->times.count / 4);
    struct sample sorted = distances_of(workload, followers);
    double tick = workload->resolution, most = 0.02 * ANCHORS, gap = 0;

    /* Rounding spreads a gap over two steps. Its multiples recur too, but no more often. */
    for (size_t i = 0; i + 4 < sorted.count; i++) {
        double steps = sorted.at[i];
        if (steps <= BESIDE || sorted.at[i + 4] > steps + 1 || (i > 0 && sorted.at[i - 1] == steps))
            continue;
        double here = count_within(sorted, steps, steps + 1);
        double chance = (count_within(sorted, steps - BESIDE, steps + 1 + BESIDE) - here) / BESIDE;
        double margin = steps * tick < 1.5 * gap ? 1 : 1.2;
        if (here - chance > margin * most && here - chance > 7 * sqrt(chance + 1)) {
            most = here - chance;
            gap = (steps + 0.5) * tick;
        }
    }
    sample_free(&sorted);
    if (gap == 0)
        return (struct member_pace){0};
    struct sample times = workload->times;
    double chance =
        (pairs_at(times, gap - 4 * tick, tick) + pairs_at(times, gap + 4 * tick, tick)) / 2;
    double share = (pairs_at(times, gap, tick) - chance) / (double)times.count;
    return share > 0.01 ? (struct member_pace){gap, fmin(share, 1)} : (struct member_pace){0};
}
