/*
 * The due tree's two inner loops, over groups of eight times. There is a version for each
 * instruction set, and all give the same results.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "util/nanos.h"

#define DUE_GROUP 8

/* A list is read this far past its end, and written up to a group past it. */
#define DUE_LIST_SLACK 24

struct due_scan {
    const char *name;
    bool (*is_supported)(void);

    /* Lists the members of the groups that are earlier than `until`, and returns how many. */
    size_t (*collect)(const nanos *times, const uint32_t *groups, size_t count, nanos until,
                      uint32_t *found);

    /* Sets each group's entry in `least` to its earliest time. */
    void (*summarise)(const nanos *times, const uint32_t *groups, size_t count, nanos *least);
};

/* Fastest first. The last runs everywhere, and a NULL name follows it. */
extern const struct due_scan due_scans[];

const struct due_scan *due_scan_fastest(void);

static inline nanos due_group_least(const nanos *group)
{
    return nanos_min(nanos_min(nanos_min(group[0], group[1]), nanos_min(group[2], group[3])),
                     nanos_min(nanos_min(group[4], group[5]), nanos_min(group[6], group[7])));
}
