/*
 * A Kronecker product of MAPs with a mean gap of 1, and its statistics in closed form. A gap is a
 * run of exponential stages, times one of two levels from each two-state factor.
 */
#pragma once

#include <jansson.h>

#define KPC_MOST_FACTORS 7

/* Its D0 is diagonal, and its levels have a mean of 1. */
struct kpc_factor {
    double variance; /* of the levels; the factor's SCV is 1 + 2 variance */
    double decay;    /* of its autocorrelation, at each lag */
    double odds;     /* of the longer level, which set the third moment */
};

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
