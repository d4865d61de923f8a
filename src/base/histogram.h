/* A histogram of times, within 1.6% over the whole range. One thread records; any may merge it. */
#pragma once

#include <jansson.h>

#include "base/counter.h"
#include "base/nanos.h"

#define HISTOGRAM_STEP_BITS 5
#define HISTOGRAM_BINS ((64 - HISTOGRAM_STEP_BITS) << HISTOGRAM_STEP_BITS)

struct histogram {
    counter largest;
    counter bins[HISTOGRAM_BINS];
};

/* A negative time counts as 0. */
static inline void histogram_record(struct histogram *histogram, nanos time)
{
    uint64_t value = (uint64_t)nanos_max(time, 0);
    int shift = 63 - HISTOGRAM_STEP_BITS - __builtin_clzll(value | 1 << HISTOGRAM_STEP_BITS);
    counter_add(&histogram->bins[((uint64_t)shift << HISTOGRAM_STEP_BITS) + (value >> shift)], 1);
    if (value > counter_read(&histogram->largest))
        counter_set(&histogram->largest, value);
}

void histogram_merge(struct histogram *sum, const struct histogram *part);

/* The time that this fraction of the values do not exceed; 0 when there are none. */
nanos histogram_quantile(const struct histogram *histogram, double fraction);

/* `p50`, `p99` and `max`, in seconds. */
json_t *histogram_percentiles(const struct histogram *times);
