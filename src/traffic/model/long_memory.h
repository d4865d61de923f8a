/*
 * Fractional noise of variance 1, as a sum of independent AR(1) terms whose time scales are evenly
 * spread on a logarithmic axis. Its correlations are within 1% up to a lag of a million.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "util/random.h"

#define MEMORY_TERMS 20

struct memory_term {
    double decay, shock; /* next = decay * last + shock * noise, which keeps a variance of 1 */
    double of_next, of_last;
    bool is_slow; /* it adds up so many shocks that it is normal whatever their shape */
};

struct long_memory {
    struct memory_term terms[MEMORY_TERMS];
};

struct long_memory long_memory_of_difference(double d); /* -0.5 < d < 0.5, and not 0 */
struct long_memory long_memory_of_hurst(double hurst);  /* 0 < hurst < 1, and not 0.5 */

/* The state is MEMORY_TERMS numbers, which in the steady state are independent standard normals. */
double long_memory_step(const struct long_memory *memory, double *state, struct random *random);

/* The variance of a weighted sum of successive values, with a weight at every `stride`. */
double long_memory_variance(const struct long_memory *memory, const double *weights, size_t count,
                            size_t stride);
