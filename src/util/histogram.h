/* A histogram of times, within 1.6% over the whole range. One thread records; any may merge it. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

#include "util/counter.h"
#include "util/nanos.h"

#define HISTOGRAM_STEP_BITS 5
#define HISTOGRAM_BINS ((64 - HISTOGRAM_STEP_BITS) << HISTOGRAM_STEP_BITS)

struct histogram {
    counter largest;
    counter bins[HISTOGRAM_BINS];
};

static inline uint64_t histogram_bin(uint64_t value)
{
    int shift = 63 - HISTOGRAM_STEP_BITS - __builtin_clzll(value | 1 << HISTOGRAM_STEP_BITS);
    return ((uint64_t)shift << HISTOGRAM_STEP_BITS) + (value >> shift);
}

/* A negative time counts as 0. */
static inline void histogram_record(struct histogram *histogram, nanos time)
{
    uint64_t value = (uint64_t)nanos_max(time, 0);
    counter_add(&histogram->bins[histogram_bin(value)], 1);
    if (value > counter_read(&histogram->largest))
        counter_set(&histogram->largest, value);
}

void histogram_merge(struct histogram *sum, const struct histogram *part);

/* Leaves what was recorded since `earlier` was copied from it. */
void histogram_subtract(struct histogram *later, const struct histogram *earlier);

/* On the thread that records. */
void histogram_clear(struct histogram *histogram);

/* The time that this fraction of the values do not exceed; 0 when there are none. */
nanos histogram_quantile(const struct histogram *histogram, double fraction);

/* `p50`, `p99` and `max`, in seconds. */
json_t *histogram_percentiles(const struct histogram *times);

/* The bins that are not empty, as an object: each one's least time in nanoseconds, and its count.
 */
json_t *histogram_to_json(const struct histogram *histogram);

/* Adds such bins, but leaves `largest` to the caller. False where they are not of that form. */
bool histogram_add_json(struct histogram *sum, json_t *bins);
