/* Kronecker product composition: a product of MAPs, what it must match, and the searches. */
#pragma once

#include <jansson.h>

#include "study/fit/arrivals/fitter.h"

#define KPC_MOST_FACTORS 7

/* It has two states, its D0 is diagonal, and its levels have a mean of 1. */
struct kpc_factor {
    double variance; /* of the levels; the factor's SCV is 1 + 2 variance */
    double decay;    /* of its autocorrelation, at each lag */
    double odds;     /* of the longer level, which set the third moment */
};

/* Its mean gap is 1. A gap is a run of exponential stages, times a level from each factor. */
struct kpc_product {
    size_t stages; /* above 1, they are the one factor whose D0 is not diagonal */
    double stages_scv;
    size_t count;
    struct kpc_factor factors[KPC_MOST_FACTORS];
};

/* Within these bounds every rate of a factor is above 0, so any product is irreducible. */
double kpc_least_decay(double variance);
void kpc_odds_range(const struct kpc_factor *factor, double *least, double *most);

/* Sets the stages' SCV to bring the product's as near to this as they can. */
void kpc_aim_stages(struct kpc_product *product, double scv);

double kpc_scv(const struct kpc_product *product);
double kpc_third_moment(const struct kpc_product *product);
double kpc_autocovariance(const struct kpc_product *product, double lag);

/* E[Y(0) Y(first) Y(first + second)], for lags from 1. Y is a gap less the mean. */
double kpc_bicorrelation(const struct kpc_product *product, double first, double second);

/* A scenario's `kronecker`. */
json_t *kpc_matrices(const struct kpc_product *product, double mean_gap);

/* For the report: a row for each factor. */
json_t *kpc_describe(const struct kpc_product *product);

#define KPC_LAGS 500
#define KPC_GRID 8
#define KPC_OCTAVES 18
#define KPC_MOST_ESTIMATED 64

/* What is matched in a trace. Moments are of the gaps over their mean. */
struct kpc_trace {
    double scv, third_moment;
    bool is_correlated; /* if not, the members below are empty */

    size_t lag_count;
    double lags[KPC_LAGS], correlations[KPC_LAGS];

    /* E[Y(0) Y(j) Y(j + k)], for each j and k of the grid. Y is a gap less the mean, so that a
     * miss in the autocorrelation is not taken for skewness. */
    double grid[KPC_GRID], bicorrelations[KPC_GRID][KPC_GRID];

    double densest[KPC_OCTAVES]; /* the least mean of a block of 1, 2, 4, ... gaps */

    size_t order; /* with the least BIC */
};

/* It needs 500 gaps. Each order that BIC judged adds a row to `table`. */
void kpc_trace_measure(struct sample gaps, struct kpc_trace *trace, json_t *table);

/* Fills in a product that has its `stages` and a `count` above 0. It is valid even when late. */
void kpc_search(const struct kpc_trace *trace, const struct fit_request *request,
                struct kpc_product *product);

/* Sets only the factors' odds, and returns the squared relative miss that is left. */
double kpc_match_third_order(const struct kpc_trace *trace, struct kpc_product *product);
