/* Rows of numbers as points in space, and the distances between them. */
#pragma once

#include <math.h>
#include <stddef.h>
#include <stdint.h>

#include "util/random.h"

struct points {
    size_t rows, columns;
    double *at; /* by rows */
};

#define DISTANCE_WORDS "euclidean manhattan chebyshev chi-square"

/* In the order of the words. Each keeps the triangle inequality, which the methods rely on. */
enum distance {
    DISTANCE_EUCLIDEAN,
    DISTANCE_MANHATTAN,
    DISTANCE_CHEBYSHEV,
    DISTANCE_CHI_SQUARE /* for values that are not negative */
};

struct points points_make(size_t rows, size_t columns); /* zeroed */
void points_free(struct points *points);

/* A copy of these rows, or with NULL of the first `count`. */
struct points points_select(struct points points, const size_t *rows, size_t count);

/* `count` of the numbers below `rows`, in order, each as likely as any. The caller frees them. */
size_t *points_draw_rows(size_t rows, size_t count, struct random *random);

size_t points_count_distinct(struct points points);

/* The mean of each class. `sizes` gets their numbers of rows. */
struct points points_centres(struct points points, const uint32_t *labels, size_t classes,
                             size_t *sizes);

static inline double *points_row(struct points points, size_t row)
{
    return points.at + row * points.columns;
}

static inline double distance_between(enum distance distance, const double *a, const double *b,
                                      size_t columns)
{
    double total = 0;
    switch (distance) {
    case DISTANCE_MANHATTAN:
        for (size_t i = 0; i < columns; i++)
            total += fabs(a[i] - b[i]);
        return total;
    case DISTANCE_CHEBYSHEV:
        for (size_t i = 0; i < columns; i++)
            total = fabs(a[i] - b[i]) > total ? fabs(a[i] - b[i]) : total;
        return total;
    case DISTANCE_CHI_SQUARE:
        for (size_t i = 0; i < columns; i++)
            if (a[i] != b[i])
                total += (a[i] - b[i]) * (a[i] - b[i]) / (fabs(a[i]) + fabs(b[i]));
        return sqrt(total);
    default:
        for (size_t i = 0; i < columns; i++)
            total += (a[i] - b[i]) * (a[i] - b[i]);
        return sqrt(total);
    }
}

static inline double points_distance(struct points points, enum distance distance, size_t one,
                                     size_t other)
{
    return distance_between(distance, points_row(points, one), points_row(points, other),
                            points.columns);
}
