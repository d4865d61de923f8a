/* From a trace to a scenario, as the report of `fit`. */
#pragma once

#include "study/fit/arrivals/fitter.h"

struct modelling_options {
    const char *model; /* "auto", "classes" or a fitter's name */
    size_t order;      /* or 0 */
    uint64_t seed;
    nanos time_limit;
    bool drops_outliers;
};

/* The largest `order` that a model takes, or 0 where it takes none. */
size_t modelling_most_order(const char *model);

/* It may change the workload. NULL after an error. */
json_t *model_workload(struct workload *workload, const struct modelling_options *options,
                       struct error *error);
