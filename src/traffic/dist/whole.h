/* Whole numbers from any distribution, for sizes and batches: rounded, then brought into a range.
 */
#pragma once

#include "traffic/dist/dist.h"

struct whole_dist {
    uint32_t least, most; /* equal for a constant, which needs no draw */
    uint32_t offset;      /* added after rounding */
    double mean;          /* of what is really drawn */
    struct dist dist;
};

struct whole_dist whole_dist_make(struct dist dist, uint32_t offset, uint32_t least, uint32_t most);
uint32_t whole_dist_draw(const struct whole_dist *whole, struct random *random);

static inline bool whole_dist_is_constant(const struct whole_dist *whole)
{
    return whole->least == whole->most;
}
