/* A whole amount that is cut into pieces: bytes into frames, or a count into ones. */
#pragma once

#include "traffic/dist/whole.h"

struct pieces {
    struct whole_dist amount; /* from a distribution with a finite mean and no negative values */
    uint32_t unit;            /* the amount in each piece but the last */
    double mean_count;
    double mean_padding; /* what raising the last piece to its least adds to the amount */
};

struct pieces pieces_make(struct whole_dist amount, uint32_t unit, uint32_t least_piece);

/* The amount that follows a piece picked from a long run of them. Needs a positive mean count. */
uint32_t pieces_draw_rest(const struct pieces *pieces, struct random *random);
