/* Rows sorted into classes. */
#pragma once

#include "study/cluster/points.h"

/* No class is empty. They count from 0, the largest first, and then by their first rows. */
struct partition {
    size_t classes;
    uint32_t *labels; /* one for each row */
};

/* Takes over labels below `bound`, and renumbers them. */
struct partition partition_of_labels(uint32_t *labels, size_t rows, size_t bound);
void partition_free(struct partition *partition);

struct points partition_centres(struct partition partition, struct points points);

/* For each class, the row nearest to its mean. The caller frees the list. */
size_t *partition_representatives(struct partition partition, struct points points,
                                  enum distance distance);

/* The share of the points' variance that lies between the classes. NAN for equal points. */
double partition_explained(struct partition partition, struct points points);

/* Rousseeuw's mean silhouette, from every pair of rows. NAN for one class. */
double partition_silhouette(struct partition partition, struct points points,
                            enum distance distance);

/* Lloyd's algorithm. It gives fewer classes only where fewer rows differ. The seed fixes the
 * result. */
struct partition kmeans(struct points points, size_t classes, enum distance distance,
                        uint64_t seed);
