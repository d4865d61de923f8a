/* Describes a workload, as the report of `analyze`. */
#pragma once

#include <jansson.h>

#include "study/stats/workload.h"

#define HISTOGRAM_RULE_WORDS "sturges scott fd"

enum histogram_rule {
    RULE_STURGES,
    RULE_SCOTT,
    RULE_FREEDMAN_DIACONIS
};

struct analysis_options {
    double bin; /* for the counts that the Hurst parameter is taken from; 0 lets the trace decide */
    enum histogram_rule histogram_rule;
    size_t histogram_cells; /* in place of the rule, unless 0 */
    bool drops_outliers;    /* from the workload itself */
    bool with_pictures;
};

/* NULL after an error. */
json_t *analysis_of(struct workload *workload, const struct analysis_options *options,
                    struct error *error);
