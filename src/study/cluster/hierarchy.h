/* A tree of classes, from single rows to one class. No method stores all the distances. */
#pragma once

#include "study/cluster/partition.h"

/* As in SciPy: a side below `rows` is that row, and `rows + i` is what merge i made. */
struct merge_step {
    size_t left, right, size;
    double distance;
};

struct hierarchy {
    size_t rows;
    struct merge_step *merges; /* rows - 1 of them */
};

/* Joins the classes whose means are nearest. A later merge can be at a shorter distance. */
struct hierarchy hierarchy_by_centroids(struct points points, enum distance distance);

/* Joins the classes that have the nearest pair of rows. */
struct hierarchy hierarchy_by_single_linkage(struct points points, enum distance distance);

/* Splits classes as Kaufman and Rousseeuw's DIANA does. A merge's distance is its diameter. */
struct hierarchy hierarchy_by_division(struct points points, enum distance distance);

void hierarchy_free(struct hierarchy *hierarchy);

/* The classes that are left when no merge goes beyond this distance. */
size_t hierarchy_classes_at(struct hierarchy hierarchy, double distance);
struct partition hierarchy_cut(struct hierarchy hierarchy, size_t classes);

/* For the methods: a merge, given by any one row of each side. */
struct row_link {
    size_t one, other;
    double distance;
    size_t place; /* for row_links_sort() alone */
};

/* By distance. Equal ones keep their order. */
void row_links_sort(struct row_link *links, size_t count);

/* Frees the links, of which there are rows - 1. */
struct hierarchy hierarchy_of_links(struct row_link *links, size_t rows);
