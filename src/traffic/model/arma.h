/*
 * An ARMA filter in Gray and Markel's lattice form. Fed white noise, its states are independent, so
 * its steady state can be drawn directly, however slowly it forgets.
 */
#pragma once

#include <stdbool.h>

#include "util/memory.h"
#include "util/random.h"

/* In the lag operator. The first of its degree + 1 coefficients is 1. */
struct polynomial {
    double *coefficients;
    size_t degree;
};

struct arma_stage {
    double reflection, tap;
    double stddev; /* of its state, for white noise of variance 1 */
};

struct arma {
    struct arma_stage *stages; /* each has one number of state */
    size_t count;
    double variance; /* of the output, for the same noise */
};

/* The filter ma / ar. False if `ar` has a root on or within the unit circle. */
bool arma_make(struct arena *arena, struct polynomial ar, struct polynomial ma, struct arma *arma);

void arma_start(const struct arma *arma, double *state, struct random *random);
double arma_step(const struct arma *arma, double *state, double input);

/* Writes the response to an impulse until it dies away. Returns its length, or 0 if over `most`. */
size_t arma_response(const struct arma *arma, struct arena *arena, double *response, size_t most);
