/* A flow's `size`. The API counts the FCS, and a scenario does not. */
#pragma once

#include "control/otg/reading.h"

struct weighted_size {
    uint32_t size;
    double weight;
};

struct otg_sizes {
    struct weighted_size *pairs; /* NULL where all from `smallest` to `largest` are alike */
    size_t count;
    uint32_t smallest, largest;
};

/* What a flow's headers and its port allow. */
struct frame_room {
    uint32_t least, most;
    bool takes_stamp;
    const char *interface;
};

bool otg_sizes_read(struct node node, struct otg_sizes *sizes);

/* Raises those that are too small, unless all are. */
bool otg_sizes_fit(struct otg_reading *reading, struct node node, struct frame_room room,
                   struct otg_sizes *sizes);

double otg_sizes_mean(const struct otg_sizes *sizes);
json_t *otg_sizes_json(const struct otg_sizes *sizes);
