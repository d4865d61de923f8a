#include "study/cluster/points.h"

#include <stdlib.h>
#include <string.h>

#include "util/memory.h"

struct points points_make(size_t rows, size_t columns)
{
    return (struct points){rows, columns, must_allocate(rows * columns, sizeof(double))};
}

void points_free(struct points *points)
{
    free(points->at);
    *points = (struct points){0};
}

struct points points_select(struct points points, const size_t *rows, size_t count)
{
    struct points copy = points_make(count, points.columns);
    for (size_t i = 0; i < count; i++)
        memcpy(points_row(copy, i), points_row(points, rows ? rows[i] : i),
               points.columns * sizeof(double));
    return copy;
}

size_t *points_draw_rows(size_t rows, size_t count, struct random *random)
{
    size_t *drawn = must_allocate(count, sizeof *drawn);
    for (size_t row = 0, found = 0; found < count; row++)
        if (random_bits(random) % (rows - row) < count - found)
            drawn[found++] = row;
    return drawn;
}

static int compare_hashes(const void *one, const void *other)
{
    uint64_t a = *(const uint64_t *)one, b = *(const uint64_t *)other;
    return (a > b) - (a < b);
}

size_t points_count_distinct(struct points points)
{
    uint64_t *hashes = must_allocate(points.rows, sizeof *hashes);
    for (size_t row = 0; row < points.rows; row++) {
        for (size_t column = 0; column < points.columns; column++) {
            double value = points_row(points, row)[column] + 0.0; /* -0 becomes 0 */
            uint64_t bits;
            memcpy(&bits, &value, sizeof bits);
            hashes[row] = random_key(hashes[row], random_mix(bits));
        }
    }
    qsort(hashes, points.rows, sizeof *hashes, compare_hashes);
    size_t distinct = 0;
    for (size_t row = 0; row < points.rows; row++)
        distinct += row == 0 || hashes[row] != hashes[row - 1];
    free(hashes);
    return distinct;
}

/* Sums count from each class's first row, so that the mean of equal rows is exactly that row. */
struct points points_centres(struct points points, const uint32_t *labels, size_t classes,
                             size_t *sizes)
{
    struct points centres = points_make(classes, points.columns);
    size_t *firsts = must_allocate(classes, sizeof *firsts);
    memset(sizes, 0, classes * sizeof *sizes);
    for (size_t row = 0; row < points.rows; row++) {
        if (sizes[labels[row]]++ == 0)
            firsts[labels[row]] = row;
        const double *point = points_row(points, row);
        const double *first = points_row(points, firsts[labels[row]]);
        double *sum = points_row(centres, labels[row]);
        for (size_t column = 0; column < points.columns; column++)
            sum[column] += point[column] - first[column];
    }
    for (size_t label = 0; label < classes; label++) {
        double *centre = points_row(centres, label);
        for (size_t column = 0; sizes[label] && column < points.columns; column++)
            centre[column] =
                points_row(points, firsts[label])[column] + centre[column] / (double)sizes[label];
    }
    free(firsts);
    return centres;
}
