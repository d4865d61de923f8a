/* The steps of fitting a `series`: its slots, their distribution, and the process behind that. */
#pragma once

#include "study/fit/arrivals/fitter.h"

#define SERIES_LEAST_SLOTS 32

struct slots {
    double length;
    bool is_own;           /* the traffic keeps to this grid */
    bool is_bursty;        /* and crowds into a part of each slot */
    double full_size;      /* where the amounts are bytes, and otherwise 0 */
    struct sample amounts; /* the caller frees them */
};

struct slots series_slots(const struct workload *workload);

/* That of values which are not negative, stretched to this mean. NULL where a normal one serves. */
json_t *series_marginal(struct sample series, double mean);

/* The normal value of each one's rank; ties share the mean of theirs. The caller frees them. */
struct sample series_normal_scores(struct sample series);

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
