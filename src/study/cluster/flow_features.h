/* A capture's flows as points. The workload must have flows. */
#pragma once

#include "study/cluster/points.h"
#include "study/stats/workload.h"

/* The duration and the gaps of a flow of one packet are 0. */
enum flow_feature {
    FEATURE_PACKETS,
    FEATURE_BYTES,
    FEATURE_DURATION,
    FEATURE_MEAN_SIZE,
    FEATURE_SIZE_CV,
    FEATURE_MEAN_GAP,
    FEATURE_GAP_CV,
    FLOW_FEATURES
};

extern const char *const flow_feature_names[FLOW_FEATURES];

/* For points_scale(). Below these, a difference says nothing about the kind of flow. */
extern const double flow_feature_log_offsets[FLOW_FEATURES];

/* A row for each of `workload->flows.at`. */
struct points flow_features(const struct workload *workload);
