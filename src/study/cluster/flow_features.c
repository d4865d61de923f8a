#include "study/cluster/flow_features.h"

#include <stdlib.h>

#include "study/stats/confidence.h"
#include "util/memory.h"

const char *const flow_feature_names[FLOW_FEATURES] = {
    "packets", "bytes", "duration", "mean_size", "size_cv", "mean_gap", "gap_cv"};

const double flow_feature_log_offsets[FLOW_FEATURES] = {
    [FEATURE_BYTES] = 1,     [FEATURE_DURATION] = 1e-3, [FEATURE_MEAN_SIZE] = 1,
    [FEATURE_SIZE_CV] = 0.1, [FEATURE_MEAN_GAP] = 1e-5, [FEATURE_GAP_CV] = 0.1};

struct flow_tally {
    struct running_mean sizes, gaps;
    double bytes, first, last;
};

static double running_cv(struct running_mean running)
{
    return running.mean > 0 ? sqrt(running.squares / (double)running.count) / running.mean : 0;
}

struct points flow_features(const struct workload *workload)
{
    assert(workload->flow_of);
    struct points features = points_make(workload->flows.count, FLOW_FEATURES);
    struct flow_tally *tallies = must_allocate(features.rows, sizeof *tallies);
    for (size_t i = 0; i < workload->times.count; i++) {
        struct flow_tally *tally = &tallies[workload->flow_of[i]];
        double time = workload->times.at[i];
        if (tally->sizes.count > 0)
            running_mean_add(&tally->gaps, time - tally->last);
        else
            tally->first = time;
        tally->last = time;
        tally->bytes += workload->sizes.at[i];
        running_mean_add(&tally->sizes, workload->sizes.at[i]);
    }
    for (size_t flow = 0; flow < features.rows; flow++) {
        const struct flow_tally *tally = &tallies[flow];
        double *row = points_row(features, flow);
        row[FEATURE_PACKETS] = (double)tally->sizes.count;
        row[FEATURE_BYTES] = tally->bytes;
        row[FEATURE_DURATION] = tally->last - tally->first;
        row[FEATURE_MEAN_SIZE] = tally->sizes.mean;
        row[FEATURE_SIZE_CV] = running_cv(tally->sizes);
        row[FEATURE_MEAN_GAP] = tally->gaps.mean;
        row[FEATURE_GAP_CV] = running_cv(tally->gaps);
    }
    free(tallies);
    return features;
}
