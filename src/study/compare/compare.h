/* Puts a trace beside a second trace or a scenario, as the report of `compare`. */
#pragma once

#include <jansson.h>

#include "scenario/scenario.h"
#include "study/stats/workload.h"
#include "util/limits.h"

#define COMPARE_LEAST_GAPS 50
#define COMPARE_SLOW_PACKETS 100000 /* from which a comparison takes seconds */

/* A trace's own figures, worked out once for any number of comparisons. */
struct baseline;

struct compare_options {
    uint64_t seed;  /* of the traffic that a scenario is judged by */
    bool is_quick;  /* for choosing between models: less is simulated, and flows are not judged */
    nanos deadline; /* monotonic, after which a long trace gets no more runs; or 0 */
    double buffer;  /* the link's, in bytes; 0 for none */
    double utilizations[LIMIT_UTILIZATIONS]; /* each above 0 and below 1 */
    size_t utilization_count;                /* 0 for the usual five */
};

/* For free(), and the workload must outlive it. NULL, with the reason, if that is too short. */
struct baseline *baseline_make(const struct workload *trace, const struct compare_options *options,
                               struct error *error);

/* From the best to the worst. */
enum outcome {
    OUTCOME_MATCH,
    OUTCOME_INCONCLUSIVE,
    OUTCOME_DIFFERS
};

/* That of the worst check. */
struct verdict_of_checks {
    enum outcome outcome;
    double distance;      /* its error over what is allowed, so at most 1 for a match */
    double beyond_chance; /* and over what chance explains */
    bool keeps_delay; /* at the middle load, and steadily from run to run; or it is not judged */
};

const char *outcome_name(enum outcome outcome);

struct comparison_result {
    struct verdict_of_checks verdict;
    json_t *report;   /* the caller's */
    json_t *failures; /* in the report: a short phrase for each check that did not pass */
};

/* These may run on several threads at once. A scenario that was just fitted has no `name`. */
bool compare_with_trace(const struct baseline *baseline, const struct workload *other,
                        struct comparison_result *result, struct error *error);
bool compare_with_scenario(const struct baseline *baseline, const struct scenario *scenario,
                           const char *name, struct comparison_result *result, struct error *error);
