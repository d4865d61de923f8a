/* How many classes there are: the number with the best silhouette, if that beats chance. */
#pragma once

#include "study/cluster/hierarchy.h"

#define SUGGESTION_MOST_CLASSES 12
#define SUGGESTION_ROWS 2000 /* a larger table is sampled */

struct suggestion {
    size_t classes;
    size_t count;
    struct {
        double silhouette, explained;
    } tried[SUGGESTION_MOST_CLASSES]; /* for 1, 2, and so on up to `count` classes */
    double chance; /* the best number's silhouette in one normal cloud like the rows, or NAN */
};

/* It tries cuts of the tree, or k-means where that is NULL. */
struct suggestion suggest_classes(struct points points, const struct hierarchy *tree,
                                  enum distance distance, uint64_t seed);
