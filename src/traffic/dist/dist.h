/* Probability distributions, each with an optional shift and truncation. They are immutable. */
#pragma once

#include "config/keys.h"
#include "util/random.h"

struct dist {
    const struct family *family;
    const void *parameters;
    double shift;
    double least, most; /* the support, after the shift and the truncation */
    double mean;        /* INFINITY where it has none */

    /* The truncation, in terms of the family's own variable. */
    bool truncated;
    double low, high;
    double mass, mass_above, partial_mean_below;
};

/* Reads a bare quantity, which is a constant, or {"dist": ...}. */
bool dist_parse(struct node node, enum dimension dimension, struct dist *dist);

/* The same for a length of time, which must have a finite mean and cannot be negative. */
bool dist_parse_period(struct node node, void *period);

/* For the rows of keys that may be distributions. */
#define OR_DIST .object = "dist"
#define PERIOD(least) KEY_SECONDS, RANGE(least, DBL_MAX), OR_DIST, .read = dist_parse_period

struct dist dist_constant(struct arena *arena, double value);
struct dist dist_exponential(struct arena *arena, double mean, double shift);
struct dist dist_pareto(struct arena *arena, double shape, double mean);
struct dist dist_choice(struct arena *arena, const double *values, const double *weights,
                        size_t count);

double dist_draw(const struct dist *dist, struct random *random);

/* The least x with P(X <= x) >= probability, which is kept just inside 0 and 1. */
double dist_quantile(const struct dist *dist, double probability);

/* What is left of the period that covers a random instant. For periods with a positive mean. */
double dist_draw_remainder(const struct dist *dist, struct random *random);

/* Where only some values occur, this is P(X = x). */
double dist_density(const struct dist *dist, double x);

double dist_survival(const struct dist *dist, double x);     /* P(X > x) */
double dist_at_least(const struct dist *dist, double x);     /* P(X >= x) */
double dist_partial_mean(const struct dist *dist, double x); /* E[X; X <= x] */
double dist_limited_mean(const struct dist *dist, double x); /* E[min(X, x)] */
