/* What a family of distributions provides. Each is one file, and one line in families.c. */
#pragma once

#include <float.h>
#include <math.h>

#include "base/stable_math.h"
#include "base/variates.h"
#include "dist/dist.h"

struct family {
    const char *name;
    const char *keys;

    /* Ends with dist_define(). */
    bool (*parse)(const struct node *node, enum dimension dimension, struct dist *dist);

    double (*draw)(const void *parameters, struct random *random);

    /* P(X > x) and E[X; X <= x], for any x, infinite ones too. */
    double (*survival)(const void *parameters, double x);
    double (*partial_mean)(const void *parameters, double x);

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
