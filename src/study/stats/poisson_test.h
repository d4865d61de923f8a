/* Whether arrivals could be a Poisson process. */
#pragma once

#include "study/stats/test_result.h"
#include "study/stats/workload.h"

#define POISSON_TEST_LEAST_GAPS 30

struct poisson_test {
    struct test_result exponential; /* Kolmogorov and Smirnov's distance, with the mean estimated */
    struct test_result independent; /* Ljung and Box's Q, over ten lags of the gaps' quantiles */
    struct test_result steady;      /* the distance of the times from a uniform spread */
    struct test_result dispersed;   /* the index of dispersion in long windows */
    double p;                       /* of the four together */
};

/* It needs POISSON_TEST_LEAST_GAPS, and a duration above 0. */
struct poisson_test poisson_test(const struct workload *workload);

/* Of no autocorrelation at the first ten lags. */
struct test_result independence_test(struct sample sample);
