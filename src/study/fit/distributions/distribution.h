/* Fits every family that suits a sample, and ranks the fits. */
#pragma once

#include <jansson.h>
#include <stdint.h>

#include "study/stats/sample.h"
#include "util/units.h"

#define FIT_MOST_BRANCHES 16
#define MOST_FITTED 48

enum fit_method {
    FIT_MLE,
    FIT_MOMENTS,
    FIT_LEAST_SQUARES,
    FIT_PERCENTILES
};

#define FIT_METHOD_NAMES "mle moments least-squares percentiles"

/* Zeroed options ask for every family, by maximum likelihood, with no tests or pictures. */
struct distribution_options {
    enum dimension dimension;
    enum fit_method method;
    const char *families; /* names with commas between them, or NULL for all */
    size_t order;         /* the branches of a mixture that EM fits, or 0 to let BIC choose */
    uint64_t seed;        /* of the simulation behind the p-values */
    bool with_tests;
    bool with_pictures;
};

struct named_fit {
    char name[40];
    json_t *distribution; /* which a scenario accepts. It goes below 0 only if the data does. */
    int parameters;
};

/* The best first. A constant has none. `step` gets that of the values' rounding, or 0. */
size_t rank_distributions(struct sample sample, const struct distribution_options *options,
                          struct named_fit fits[MOST_FITTED], double *step);

/* The same as a report, where a constant is a bare number. NULL, with the reason, for no fit. */
json_t *fit_distribution(struct sample sample, const struct distribution_options *options,
                         struct error *error);

/* Whether `families` names only what can be fitted. */
bool fit_check_families(const char *families, struct error *error);
