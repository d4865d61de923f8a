/* The matrices of a Markovian arrival process, in any of the forms that a scenario gives them. */
#pragma once

#include "config/keys.h"

struct map_matrices {
    size_t order, count;
    double **d;     /* d[k] brings a batch of k. Each is stored by rows. */
    double *shares; /* of time, by state */
    nanos slot;     /* 0 in continuous time */
};

extern const struct key map_keys[];

bool map_matrices_parse(const struct node *node, struct map_matrices *map);
