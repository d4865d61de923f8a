#include "study/fit/arrivals/ties.h"

#include <math.h>

#include "study/fit/arrivals/bins.h"
#include "util/json_build.h"

#define COARSE_SHARE 0.01 /* of the gaps, that are 0 */
#define BATCH_SHARE 0.05
#define LEAST_BATCHES 20
#define RATE_ALLOWED 0.005

static struct sample find_runs(struct sample gaps)
{
    struct sample runs = sample_room(gaps.count);
    for (size_t i = 0, last = SIZE_MAX; i < gaps.count; i++) {
        if (gaps.at[i] == 0)
            continue;
        if (last != SIZE_MAX)
            runs.at[runs.count++] = (double)(i - last);
        last = i;
    }
    return runs;
}

static void set_batch(struct ties *ties, double mean_positive_gap, struct fitted *fitted)
{
    struct sample sorted = sample_sorted(ties->runs);
    double mean = sample_mean(sorted);
    json_object_set_new(fitted->source, "batch", bins_fit(sorted, 1));
    json_set_figure(fitted->details, "mean_batch", mean);
    sample_free(&sorted);
    ties->mean_gap *= mean;
    if (fabs(mean_positive_gap / ties->mean_gap - 1) < RATE_ALLOWED)
        ties->mean_gap = mean_positive_gap;
}

struct ties ties_resolve(const struct workload *workload, struct fitted *fitted)
{
    struct sample gaps = workload->gaps;
    struct ties ties = {false, find_runs(gaps), sample_room(gaps.count),
                        workload_mean_gap(workload)};
    double positive = 0, single_steps = 0;
    for (size_t i = 0; i < gaps.count; i++) {
        positive += gaps.at[i] > 0;
        single_steps += gaps.at[i] > 0 && gaps.at[i] < 1.5 * workload->resolution;
    }
    double tied = 1 - positive / (double)gaps.count;
    bool has_runs = ties.runs.count >= LEAST_BATCHES;
    bool is_fixed = has_runs && sample_moments(ties.runs).variance == 0;
    /* Rounding that makes ties also makes gaps of one step. */
    ties.is_coarse = tied > COARSE_SHARE && !is_fixed && single_steps / positive > tied / 4;
    bool has_batches = tied > BATCH_SHARE && has_runs && !ties.is_coarse;
    for (size_t i = 0; i < gaps.count; i++)
        if (!has_batches || gaps.at[i] > 0)
            ties.gaps.at[ties.gaps.count++] = gaps.at[i];
    if (has_batches)
        set_batch(&ties, workload_duration(workload) / positive, fitted);
    return ties;
}

void ties_free(struct ties *ties)
{
    sample_free(&ties->runs);
    sample_free(&ties->gaps);
}
