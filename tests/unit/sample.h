/* Plain statistics, written apart from the product so that they can judge it. */
#pragma once

#include "simulation.h"

/* The values last until the test ends. */
struct sample {
    double *values;
    size_t count;
};

struct sample sample_make(size_t count);
struct sample sample_of_gaps(const struct simulation *simulation); /* in seconds */
struct sample sample_of_counts(const struct simulation *simulation, double bin, double seconds);

double sample_mean(struct sample sample);
double sample_variance(struct sample sample);
double sample_scv(struct sample sample);
double sample_autocorrelation(struct sample sample, size_t lag);

/* Kolmogorov and Smirnov's distance times the root of the count: under 1.63 in 99% of samples. It
 * sorts the values. */
double sample_ks(struct sample sample, double (*cdf)(const void *context, double x),
                 const void *context);
