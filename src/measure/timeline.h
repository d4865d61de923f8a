/* What arrived in each interval. The intervals double in length as needed, so its size is bounded.
 */
#pragma once

#include <jansson.h>

#include "base/histogram.h"

#define TIMELINE_INTERVALS 256

/* Zeroed but for `width`, it is empty. */
struct timeline {
    nanos origin, width, latest;
    size_t count;
    struct interval {
        int64_t packets, bytes, missing;
        struct histogram *latency;
    } intervals[TIMELINE_INTERVALS];
};

void timeline_add(struct timeline *timeline, nanos time, uint32_t size, int64_t missing,
                  nanos latency);

/* Only the fraction `blamed` of what is missing counts as lost. */
json_t *timeline_report(const struct timeline *timeline, double blamed);
void timeline_free(struct timeline *timeline);
