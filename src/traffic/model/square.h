/*
 * Dense square matrices, stored by rows. A BLAS is not used: GSL's own is several times slower at
 * these sizes, and a tuned one gives other bits on another processor. No result may be an operand.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>

double *square_make(size_t order); /* zeroed */
double *square_copy(size_t order, const double *a);

void square_multiply(size_t order, const double *a, const double *b, double *product);

/* result = scale * a + diagonal * I. Here the result may be `a`. */
void square_shift(size_t order, double scale, const double *a, double diagonal, double *result);

/* sum += scale * a */
void square_add(size_t order, double scale, const double *a, double *sum);

/* sum += column * row */
void square_add_outer(size_t order, const double *column, const double *row, double *sum);

/* In place. False if it is singular. */
bool square_invert(size_t order, double *a);

/* The largest sum of a row's magnitudes. */
double square_norm(size_t order, const double *a);

void square_times_column(size_t order, const double *a, const double *column, double *result);
void row_times_square(size_t order, const double *row, const double *a, double *result);
double row_times_column(size_t order, const double *row, const double *column);

/* The long-run shares of an irreducible chain's states. It ignores the diagonal. */
void square_stationary(size_t order, const double *given, double *shares);
