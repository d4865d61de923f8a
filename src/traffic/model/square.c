#include "traffic/model/square.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "util/memory.h"

#define BLOCK 4

typedef double pair __attribute__((vector_size(2 * sizeof(double)), aligned(sizeof(double))));

double *square_make(size_t order)
{
    return must_allocate(order * order, sizeof(double));
}

double *square_copy(size_t order, const double *a)
{
    return memcpy(square_make(order), a, order * order * sizeof *a);
}

static void add_scaled(size_t count, double scale, const double *from, double *to)
{
    size_t i = 0;
    for (; i + 2 <= count; i += 2)
        *(pair *)(to + i) += scale * *(const pair *)(from + i);
    if (i < count)
        to[i] += scale * from[i];
}

/* The sums of a block stay in registers. */
static void multiply_block(size_t order, const double *rows, const double *columns, double *product)
{
    pair sums[BLOCK][2] = {{{0}}};
    for (size_t k = 0; k < order; k++) {
        const pair *b = (const pair *)(columns + k * order);
#pragma GCC unroll 4
        for (size_t i = 0; i < BLOCK; i++) {
            sums[i][0] += rows[i * order + k] * b[0];
            sums[i][1] += rows[i * order + k] * b[1];
        }
    }
#pragma GCC unroll 4
    for (size_t i = 0; i < BLOCK; i++) {
        ((pair *)(product + i * order))[0] = sums[i][0];
        ((pair *)(product + i * order))[1] = sums[i][1];
    }
}

/* The last block of each direction overlaps the one before, where the order is no multiple. */
static size_t block_start(size_t order, size_t at)
{
    return at + BLOCK <= order ? at : order - BLOCK;
}

void square_multiply(size_t order, const double *a, const double *b, double *product)
{
    for (size_t i = 0; i < order && order < BLOCK; i++)
        row_times_square(order, a + i * order, b, product + i * order);
    for (size_t i = 0; i < order && order >= BLOCK; i += BLOCK) {
        for (size_t j = 0; j < order; j += BLOCK) {
            size_t row = block_start(order, i) * order, column = block_start(order, j);
            multiply_block(order, a + row, b + column, product + row + column);
        }
    }
}

void square_shift(size_t order, double scale, const double *a, double diagonal, double *result)
{
    for (size_t i = 0; i < order * order; i++)
        result[i] = scale * a[i];
    for (size_t i = 0; i < order; i++)
        result[i * order + i] += diagonal;
}

void square_add(size_t order, double scale, const double *a, double *sum)
{
    add_scaled(order * order, scale, a, sum);
}

void square_add_outer(size_t order, const double *column, const double *row, double *sum)
{
    for (size_t i = 0; i < order; i++)
        add_scaled(order, column[i], row, sum + i * order);
}

static void swap(double *a, size_t one, size_t other, size_t count, size_t stride)
{
    for (size_t i = 0; i < count && one != other; i++) {
        double kept = a[one + i * stride];
        a[one + i * stride] = a[other + i * stride];
        a[other + i * stride] = kept;
    }
}

/* Gauss and Jordan's elimination, with the largest pivot of each column. */
bool square_invert(size_t order, double *a)
{
    size_t *pivots = must_allocate(order, sizeof *pivots);
    bool is_regular = true;
    for (size_t k = 0; k < order && is_regular; k++) {
        pivots[k] = k;
        for (size_t i = k + 1; i < order; i++)
            pivots[k] = fabs(a[i * order + k]) > fabs(a[pivots[k] * order + k]) ? i : pivots[k];
        swap(a, k * order, pivots[k] * order, order, 1);
        double *row = a + k * order, scale = 1 / row[k];
        is_regular = isfinite(scale);
        row[k] = 1;
        for (size_t j = 0; j < order; j++)
            row[j] *= scale;
        for (size_t i = 0; i < order; i++) {
            double factor = a[i * order + k];
            if (i == k || factor == 0)
                continue;
            a[i * order + k] = 0;
            add_scaled(order, -factor, row, a + i * order);
        }
    }
    for (size_t k = order; is_regular && k-- > 0;)
        swap(a, k, pivots[k], order, order);
    free(pivots);
    return is_regular;
}

double square_norm(size_t order, const double *a)
{
    double most = 0;
    for (size_t i = 0; i < order; i++) {
        double sum = 0;
        for (size_t j = 0; j < order; j++)
            sum += fabs(a[i * order + j]);
        most = sum <= most || isnan(most) ? most : sum;
    }
    return most;
}

void square_times_column(size_t order, const double *a, const double *column, double *result)
{
    for (size_t i = 0; i < order; i++)
        result[i] = row_times_column(order, a + i * order, column);
}

void row_times_square(size_t order, const double *row, const double *a, double *result)
{
    memset(result, 0, order * sizeof *result);
    for (size_t i = 0; i < order; i++)
        add_scaled(order, row[i], a + i * order, result);
}

double row_times_column(size_t order, const double *row, const double *column)
{
    pair sums = {0};
    size_t i = 0;
    for (; i + 2 <= order; i += 2)
        sums += *(const pair *)(row + i) * *(const pair *)(column + i);
    return sums[0] + sums[1] + (i < order ? row[i] * column[i] : 0);
}

/* Grassmann, Taksar and Heyman's elimination. It never subtracts, so it keeps tiny rates. */
void square_stationary(size_t order, const double *given, double *shares)
{
    double *rates = square_copy(order, given);
    memset(shares, 0, order * sizeof *shares);
    for (size_t last = order - 1; last > 0; last--) {
        const double *leaving = rates + last * order;
        double total = 0;
        for (size_t j = 0; j < last; j++)
            total += leaving[j];
        for (size_t i = 0; i < last; i++) {
            double *row = rates + i * order;
            double through = row[last] /= total;
            for (size_t j = 0; j < last && through > 0; j++)
                row[j] += through * leaving[j];
        }
    }
    shares[0] = 1;
    for (size_t j = 1; j < order; j++) {
        for (size_t i = 0; i < j; i++)
            shares[j] += shares[i] * rates[i * order + j];
        /* Normalising at each step keeps a long chain from overflowing. */
        double total = 1 + shares[j];
        for (size_t i = 0; i <= j; i++)
            shares[i] /= total;
    }
    free(rates);
}
