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

/* For free(), and the workload must outlive it. NULL, with the reason, if that is too short. */
struct baseline *baseline_make(const struct workload *trace, const struct compare_options *options,
                               struct error *error);

struct comparison_result {
    bool is_match;
    double distance;  /* the worst check's error over its tolerance, so at most 1 for a match */
    json_t *report;   /* the caller's */
    json_t *failures; /* in the report: a short phrase for each check that failed */
};

/* These may run on several threads at once. A scenario that was just fitted has no `name`. */
bool compare_with_trace(const struct baseline *baseline, const struct workload *other,
                        struct comparison_result *result, struct error *error);
bool compare_with_scenario(const struct baseline *baseline, const struct scenario *scenario,
                           const char *name, struct comparison_result *result, struct error *error);
