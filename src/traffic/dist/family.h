/* What a family of distributions provides. Each is one file, and one line in families.c. */
#pragma once

#include <float.h>
#include <math.h>

#include "traffic/dist/dist.h"
#include "util/limits.h"
#include "util/stable_math.h"
#include "util/variates.h"

/* The shapes for which the gamma and beta functions keep their precision. */
#define LEAST_SHAPE 0.01

struct family {
    const char *name;
    const char *keys;

    /* Ends with dist_define(). A family that builds on another needs nothing more. */
    bool (*parse)(const struct node *node, enum dimension dimension, struct dist *dist);

    double (*draw)(const void *parameters, struct random *random);

    /* P(X > x) and E[X; X <= x], for any x, infinite ones too. */
    double (*survival)(const void *parameters, double x);
    double (*partial_mean)(const void *parameters, double x);

    /* For finite x in the support. Discrete families leave it out: theirs is the step in
     * `survival`. */
    double (*density)(const void *parameters, double x);

    /* Optional: the inverse of `survival`, which makes narrow truncations fast. */
    double (*exceeded_with)(const void *parameters, double probability);

    /* Optional: a closed form for dist_draw_remainder(). */
    double (*draw_remainder)(const void *parameters, struct random *random);

    /* Optional, where only some values occur: the least one above x, or INFINITY. */
    double (*next_value)(const void *parameters, double x);
};

/* A distribution with no shift or truncation. The parameters are copied to the arena. */
struct dist dist_define(struct arena *arena, const struct family *family, const void *parameters,
                        size_t size, double least, double most);

void dist_shift(struct dist *dist, double shift);

/* Keeps what lies from `min` to `max`. False when that is next to nothing. */
bool dist_truncate(struct dist *dist, double min, double max);

/* E[X; X <= x] of a broad density on x > 0 that has no mean. Its bulk lies near `scale`. */
double dist_integrate_mean(double (*density)(const void *parameters, double x),
                           const void *parameters, double scale, double x);

struct dist dist_gamma(struct arena *arena, double shape, double scale);

/* The parts must live in the arena. */
struct dist dist_mixture(struct arena *arena, const struct dist *parts, const double *weights,
                         size_t count);

/* Reads a "shape" from `least` to `most`, and a positive "scale". */
static inline bool dist_parse_shape_scale(const struct node *node, enum dimension dimension,
                                          double least, double most, double *shape, double *scale)
{
    return node_require(node, "shape scale") &&
           node_quantity(node_member(node, "shape"), DIMENSION_NONE, least, most, shape) &&
           node_positive(node_member(node, "scale"), dimension, scale);
}

/* Reads the weights of a mixture or of phases, and scales away any rounding in their sum of 1. */
bool dist_parse_shares(struct node node, double **shares, size_t *count);

/* Whole numbers from 0, with P(k + 1) / P(k) = (base + slope * k) / (k + 1), as a table. */
bool dist_tabulate(const struct node *node, double base, double slope, struct dist *dist);

/* Uniform within each of `count` bins. The edges do not fall, and must live in the arena. */
struct dist dist_bins(struct arena *arena, const double *edges, const double *weights,
                      size_t count);
