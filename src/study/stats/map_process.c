#include "study/stats/map_process.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "study/stats/sample.h"
#include "traffic/model/square.h"
#include "util/memory.h"

bool map_process_make(struct map_process *map, size_t order, const double *d0, const double *d1)
{
    *map = (struct map_process){.order = order,
                                .d0 = square_copy(order, d0),
                                .d1 = square_copy(order, d1),
                                .sojourn = square_make(order),
                                .embedded = square_make(order),
                                .after = must_allocate(order, sizeof(double)),
                                .shares = must_allocate(order, sizeof(double))};
    for (size_t i = 0; i < order; i++) {
        double leaving = 0;
        for (size_t j = 0; j < order; j++)
            leaving += d1[i * order + j] + (i == j ? 0 : d0[i * order + j]);
        map->d0[i * order + i] = -leaving;
    }
    double *generator = square_copy(order, map->d0);
    square_add(order, 1, d1, generator);
    square_stationary(order, generator, map->shares);
    free(generator);
    row_times_square(order, map->shares, d1, map->after);
    map->mean = 1 / normalise(map->after, order);
    square_shift(order, -1, map->d0, 0, map->sojourn);
    if (!isfinite(map->mean) || !square_invert(order, map->sojourn)) {
        map_process_free(map);
        return false;
    }
    square_multiply(order, map->sojourn, d1, map->embedded);
    return true;
}

void map_process_free(struct map_process *map)
{
    free(map->d0);
    free(map->d1);
    free(map->sojourn);
    free(map->embedded);
    free(map->after);
    free(map->shares);
    *map = (struct map_process){0};
}

static void advance_row(size_t order, double *row, const double *matrix)
{
    double *next = must_allocate(order, sizeof *next);
    row_times_square(order, row, matrix, next);
    memcpy(row, next, order * sizeof *row);
    free(next);
}

static double *row_after_arrival(const struct map_process *map)
{
    return memcpy(must_allocate(map->order, sizeof(double)), map->after,
                  map->order * sizeof(double));
}

double map_process_moment(const struct map_process *map, int power)
{
    double *row = row_after_arrival(map), factorial = 1;
    for (int k = 1; k <= power; k++) {
        advance_row(map->order, row, map->sojourn);
        factorial *= k;
    }
    double sum = normalise(row, map->order);
    free(row);
    return factorial * sum;
}

double map_process_scv(const struct map_process *map)
{
    return map_process_moment(map, 2) / (map->mean * map->mean) - 1;
}

void map_process_autocorrelations(const struct map_process *map, size_t count, double *values)
{
    size_t order = map->order;
    double *row = row_after_arrival(map), *waits = must_allocate(order, sizeof *waits);
    double scv = map_process_scv(map);
    for (size_t i = 0; i < order; i++)
        for (size_t j = 0; j < order; j++)
            waits[i] += map->sojourn[i * order + j];
    advance_row(order, row, map->sojourn);
    for (size_t lag = 0; lag < count; lag++) {
        double product = row_times_column(order, row, waits) / (map->mean * map->mean);
        values[lag] = lag ? (product - 1) / scv : 1;
        advance_row(order, row, map->embedded);
    }
    free(row);
    free(waits);
}
