/* Chooses a Gaussian process for a series, by Whittle's likelihood and BIC. */
#pragma once

#include "study/fit/arrivals/fitter.h"

#define SERIES_MOST_TERMS 8

struct fitted_process {
    json_t *process; /* a scenario's, which it accepts; empty for independent slots */
    double unseen;   /* the variance of the series' mean, over the variance about that mean */
};

/*
 * `noise` is the share of the variance that is white, and no part of the process. `details` gets
 * the choice and the table of candidates.
 */
struct fitted_process series_process(struct sample series, double noise,
                                     const struct fit_request *request, json_t *details);
