/* From a trace to a scenario, as the report of `fit`. */
#pragma once

#include "study/fit/arrivals/fitter.h"

#define COMPOSITE_NAMES "classes flows users gilbert"

struct modelling_options {
    const char *model; /* "auto", a fitter's name or a composite's */
    size_t order;      /* or 0 */
    uint64_t seed;
    nanos began, time_limit; /* the first is monotonic, from before the trace was read */
    bool drops_outliers, keeps_all_paths;
};

/* The largest `order` that a model takes, or 0 where it takes none. */
size_t modelling_most_order(const char *model);

/* Whether a model of one source would take the trace. Any other is taken to. */
bool modelling_takes(const struct workload *workload, const char *model);

/* It may change the workload. NULL after an error. */
json_t *model_workload(struct workload *workload, const struct modelling_options *options,
                       struct error *error);
