/* The chi-square, Kolmogorov-Smirnov and Anderson-Darling tests of a fit to its own data. */
#pragma once

#include "study/fit/distributions/form.h"
#include "study/stats/test_result.h"

#define MOST_CHI2_CELLS 64

struct goodness {
    struct test_result chi2, ks, ad;
    double edges[MOST_CHI2_CELLS]; /* between chi-square's cells */
    size_t cells;
    int freedom;
};

/* The statistics alone. */
struct goodness goodness_measure(const struct dist *dist, const struct dist_data *data);

/* Adds the p-values, which allow for the estimation of the parameters from this data. */
void goodness_judge(struct goodness *goodness, const struct fitted_dist *fitted,
                    const struct dist_data *data, uint64_t seed);

/* The quantile, moved to the nearest end of a rounding interval. */
double goodness_edge(const struct dist *dist, const struct dist_data *data, double probability);
