#include "study/cluster/partition.h"

#include <stdlib.h>

#include "study/cluster/scaling.h"
#include "util/memory.h"

struct class_rank {
    size_t size, first_row, label;
};

static int largest_first(const void *one, const void *other)
{
    const struct class_rank *a = one, *b = other;
    if (a->size != b->size)
        return a->size > b->size ? -1 : 1;
    return (a->first_row > b->first_row) - (a->first_row < b->first_row);
}

struct partition partition_of_labels(uint32_t *labels, size_t rows, size_t bound)
{
    struct partition partition = {.labels = labels};
    struct class_rank *ranks = must_allocate(bound, sizeof *ranks);
    uint32_t *renamed = must_allocate(bound, sizeof *renamed);
    for (size_t row = 0; row < rows; row++)
        if (ranks[labels[row]].size++ == 0)
            ranks[labels[row]] = (struct class_rank){1, row, labels[row]};
    qsort(ranks, bound, sizeof *ranks, largest_first);
    for (; partition.classes < bound && ranks[partition.classes].size; partition.classes++)
        renamed[ranks[partition.classes].label] = (uint32_t)partition.classes;
    for (size_t row = 0; row < rows; row++)
        labels[row] = renamed[labels[row]];
    free(ranks);
    free(renamed);
    return partition;
}

void partition_free(struct partition *partition)
{
    free(partition->labels);
    *partition = (struct partition){0};
}

struct points partition_centres(struct partition partition, struct points points)
{
    size_t *sizes = must_allocate(partition.classes, sizeof *sizes);
    struct points centres = points_centres(points, partition.labels, partition.classes, sizes);
    free(sizes);
    return centres;
}

size_t *partition_representatives(struct partition partition, struct points points,
                                  enum distance distance)
{
    struct points centres = partition_centres(partition, points);
    size_t *rows = must_allocate(partition.classes, sizeof *rows);
    double *least = must_allocate(partition.classes, sizeof *least);
    for (size_t label = 0; label < partition.classes; label++)
        least[label] = INFINITY;
    for (size_t row = 0; row < points.rows; row++) {
        size_t label = partition.labels[row];
        double away = distance_between(distance, points_row(points, row),
                                       points_row(centres, label), points.columns);
        if (away < least[label]) {
            least[label] = away;
            rows[label] = row;
        }
    }
    free(least);
    points_free(&centres);
    return rows;
}

double partition_explained(struct partition partition, struct points points)
{
    struct points centres = partition_centres(partition, points);
    double between = 0, total = 0;
    for (size_t column = 0; column < points.columns; column++) {
        struct column_summary all = column_summarize(points, column);
        total += all.deviation * all.deviation * (double)points.rows;
        for (size_t row = 0; row < points.rows; row++) {
            double away = points_row(centres, partition.labels[row])[column] - all.mean;
            between += away * away;
        }
    }
    points_free(&centres);
    return total > 0 ? fmin(between / total, 1) : NAN;
}

/* `sums` has the row's total distance to each class. A row that is alone scores 0. */
static double silhouette_of_row(const double *sums, const size_t *sizes, size_t classes, size_t own)
{
    if (sizes[own] == 1)
        return 0;
    double within = sums[own] / (double)(sizes[own] - 1), beside = INFINITY;
    for (size_t label = 0; label < classes; label++)
        if (label != own)
            beside = fmin(beside, sums[label] / (double)sizes[label]);
    return beside == within ? 0 : (beside - within) / fmax(beside, within);
}

double partition_silhouette(struct partition partition, struct points points,
                            enum distance distance)
{
    if (partition.classes < 2)
        return NAN;
    const uint32_t *labels = partition.labels;
    struct points sums = points_make(points.rows, partition.classes);
    size_t *sizes = must_allocate(partition.classes, sizeof *sizes);
    for (size_t row = 0; row < points.rows; row++) {
        sizes[labels[row]]++;
        for (size_t other = 0; other < row; other++) {
            double apart = points_distance(points, distance, row, other);
            points_row(sums, row)[labels[other]] += apart;
            points_row(sums, other)[labels[row]] += apart;
        }
    }
    double total = 0;
    for (size_t row = 0; row < points.rows; row++)
        total += silhouette_of_row(points_row(sums, row), sizes, partition.classes, labels[row]);
    free(sizes);
    points_free(&sums);
    return total / (double)points.rows;
}
