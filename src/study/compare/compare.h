/* Puts a trace beside a second trace or a scenario, as the report of `compare`. */
#pragma once

#include <jansson.h>

#include "scenario/scenario.h"
#include "study/stats/workload.h"
#include "util/limits.h"

#define COMPARE_LEAST_GAPS 50

/* A trace's own figures, worked out once for any number of comparisons. */
struct baseline;

struct compare_options {
    uint64_t seed; /* of the traffic that a scenario is judged by */
    bool is_quick; /* for choosing between models: less is simulated, and the verdict is the same */
    double utilizations[LIMIT_UTILIZATIONS]; /* each above 0 and below 1 */
    size_t utilization_count;                /* 0 for the usual five */
};

/* The workload must outlive it. NULL, with the reason, if it is too short to compare. */
struct baseline *baseline_make(const struct workload *trace, const struct compare_options *options,
                               struct error *error);
void baseline_free(struct baseline *baseline);

/*
 * The report has `match`; `distance`, the worst check's error over its tolerance, so at most 1 for
 * a match; and `failures`, a short phrase for each check that failed. NULL after an error. These
 * may run on several threads at once.
 */
json_t *compare_with_trace(const struct baseline *baseline, const struct workload *other,
                           struct error *error);
json_t *compare_with_scenario(const struct baseline *baseline, const struct scenario *scenario,
                              struct error *error);
