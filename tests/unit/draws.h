/* Plain statistics, written apart from the product so that they can judge it. */
#pragma once

#include "simulation.h"

/* The values last until the test ends. */
struct draws {
    double *values;
    size_t count;
};

struct draws draws_make(size_t count);
struct draws draws_of_gaps(const struct simulation *simulation); /* in seconds */
struct draws draws_of_counts(const struct simulation *simulation, double bin, double seconds);

double draws_mean(struct draws sample);
double draws_variance(struct draws sample);
double draws_scv(struct draws sample);
double draws_autocorrelation(struct draws sample, size_t lag);

/* Kolmogorov and Smirnov's distance times the root of the count: under 1.63 in 99% of samples. It
 * sorts the values. */
double draws_ks(struct draws sample, double (*cdf)(const void *context, double x),
                const void *context);
