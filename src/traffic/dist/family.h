/* What a family of distributions provides. Each has one line in families.c. */
#pragma once

#include <math.h>

#include "traffic/dist/dist.h"
#include "util/stable_math.h"
#include "util/variates.h"

/* The shapes for which the gamma and beta functions keep their precision. */
#define LEAST_SHAPE 0.01

/* What many families' rows share. */
#define SHAPE KEY_NUMBER, RANGE(LEAST_SHAPE, LIMIT_SHAPE), REQUIRED
#define SCALE KEY_QUANTITY, POSITIVE, REQUIRED
#define VALUE KEY_QUANTITY, RANGE(-LIMIT_VALUE, LIMIT_VALUE)
#define WEIGHTS(most) KEY_NUMBER, LIST(1, most), RANGE(0, LIMIT_VALUE)
#define SHARES WEIGHTS(LIMIT_PARTS), REQUIRED, .read = dist_read_shares
#define PER_WEIGHT LIST(1, LIMIT_PARTS), .as_long_as = "weights"
#define EVENTUAL RANGE(1e-15, 1), .refusal = "success would never come; give at least 1e-15"

struct family {
    const char *name;
    const struct key *keys;
    size_t size; /* of what the keys are read into; with 0, `define` reads them */

    /* Optional. Checks what the rows cannot, completes the parameters, and narrows the support in
     * `dist`, which runs from `least` to infinity. Or it replaces `dist` with another family's. */
    bool (*define)(const struct node *node, void *parameters, struct dist *dist);
    double least;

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

extern const struct family *const dist_families[]; /* NULL ends it */
extern const struct key dist_keys[];               /* that every family has */

/* The parameters of several families, and their rows. */
struct shape_scale {
    double shape, scale;
};

extern const struct key shape_scale_keys[];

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

/* Requires that a key, which is already read, is no less than another's value. */
static inline bool dist_check_order(const struct node *node, const char *key, double least)
{
    return node_quantity(node_member(node, key), node->dimension, least, DBL_MAX, &least);
}

/* Reads the weights of a mixture or of phases, and scales away any rounding in their sum of 1. */
bool dist_read_shares(struct node node, void *list);
