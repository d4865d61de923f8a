/* Fits every family that suits a sample, and ranks the fits. */
#pragma once

#include <jansson.h>
#include <stdint.h>

#include "study/stats/sample.h"
#include "util/units.h"

#define FIT_MOST_BRANCHES 16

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

/*
 * The report, whose "candidates" are best first. There is at least one, and each has "name",
 * "bic" and "distribution", which a scenario accepts; for constant data that is a bare number.
 * None goes below 0 unless the data does. NULL, with the reason, if no family suits the data.
 */
json_t *fit_distribution(struct sample sample, const struct distribution_options *options,
                         struct error *error);

/* Whether `families` names only what can be fitted. */
bool fit_check_families(const char *families, struct error *error);
