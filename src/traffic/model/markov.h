/* Markov chains, as square matrices stored by rows. */
#pragma once

#include "config/keys.h"

/* Relative to a row's size. It lets through thirds written as 0.333. */
#define MARKOV_ROW_TOLERANCE 1.5e-3

/* Reads a matrix of the given order into the arena. */
bool markov_read_matrix(struct node node, size_t order, double **matrix);

/* Whether some state never leads to some other, and if so which. */
bool markov_is_reducible(const double *matrix, size_t order, size_t *from, size_t *to);

/* Requires that every state reaches every other, and gives their long-run shares. It ignores the
 * diagonal. */
bool markov_stationary(struct node node, const double *matrix, size_t order, double **shares);

/* For the row of a chain's slot. */
#define MARKOV_SLOT                                                                                \
    KEY_SPAN, RANGE(1e-9, LIMIT_SECONDS), .refusal = "a slot needs a length; give at least 1ns"
