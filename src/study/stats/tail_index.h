/* The index a of a right tail that falls as x^-a, from the largest values of a sorted sample. */
#pragma once

#include <stdbool.h>

#include "study/stats/sample.h"

#define TAIL_LEAST_VALUES 100

enum tail_shape {
    TAIL_TOO_FEW, /* of the values are positive */
    TAIL_TIED,    /* the largest values take too few different values */
    TAIL_BOUNDED,
    TAIL_LIGHT, /* it has an index, which is too high for it to be heavy */
    TAIL_HEAVY  /* an index below 2, at which a power law has no variance */
};

struct tail_estimate {
    double index, low, high; /* the interval is 95%, if the values are independent */
};

/* The estimates are NAN unless the shape is light or heavy. */
struct tail_index {
    enum tail_shape shape;
    size_t used;      /* how many of the largest values */
    double threshold; /* which they exceed */
    struct tail_estimate hill, llcd;
    double llcd_at_threshold; /* the share above the threshold, by the fitted line */
    double far_index;         /* Hill's, of the largest tenth of those; NAN if they are too few */
    bool is_straight;         /* the index is the same farther out, as in a power law */
};

struct tail_index tail_index_of(struct sample sorted);
