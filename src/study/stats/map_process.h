/* A Markovian arrival process in continuous time, and the exact statistics of its gaps. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* It owns all of these. Matrices are stored by rows. */
struct map_process {
    size_t order;
    double *d0, *d1;
    double *sojourn;  /* the inverse of -D0 */
    double *embedded; /* from the state after one arrival to the state after the next */
    double *after;    /* the states' shares just after an arrival */
    double *shares;   /* and their shares of time */
    double mean;      /* of the gaps */
};

/* It copies the matrices, and sets D0's diagonal so that the rows sum to 0. The chain must be
 * irreducible. False, with nothing to free, if it cannot be solved. */
bool map_process_make(struct map_process *map, size_t order, const double *d0, const double *d1);
void map_process_free(struct map_process *map);

double map_process_moment(const struct map_process *map, int power);
double map_process_scv(const struct map_process *map);

/* At each lag below `count`, from 0. */
void map_process_autocorrelations(const struct map_process *map, size_t count, double *values);
