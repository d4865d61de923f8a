/* The longest outages of a source, or of several. Its size is bounded. */
#pragma once

#include "measure/stats.h"
#include "util/nanos.h"

struct outage {
    nanos start, duration;
    int64_t packets; /* that are missing in it */

    /* Where it is only one thread's part: a key of the copy, and how far apart two parts may be. */
    uint64_t part_of;
    nanos reach;
};

/* Zeroed, it is empty. */
struct outages {
    struct outage *items;
    size_t count, capacity;
    nanos shortest; /* once it is full */
};

/* Of two that are mostly at the same time, the longer stands for both. So the longest is always one
 * that was measured, and many short ones never add up to a long one. */
void outages_add(struct outages *outages, struct outage outage);
void outages_add_all(struct outages *sum, const struct outages *part);
void outages_free(struct outages *outages);

/* Of those with more than `packets` missing: the longest or 0, and a list in order of time. */
nanos outages_longest(const struct outages *outages, int64_t packets);
void outages_list(const struct outages *outages, int64_t packets, struct received_stats *stats);
