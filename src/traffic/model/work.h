/*
 * Work is time as a model sees it: nanoseconds at a factor of 1. It is fixed-point with a 52-bit
 * fraction, so that a year of 67.2 ns gaps adds up to within a tenth of a nanosecond.
 */
#pragma once

#include "util/compiler.h"
#include "util/nanos.h"

typedef int128 work;

/* For where there are millions: it needs no padding to 16 bytes. */
typedef work packed_work __attribute__((aligned(8)));

#define WORK_FRACTION_BITS 52
#define WORK_NANOSECOND ((work)1 << WORK_FRACTION_BITS)
#define WORK_NEVER ((work)1 << 126)

static inline work work_of_nanos(nanos span)
{
    return span * WORK_NANOSECOND;
}

/* Nanoseconds that are not negative. Huge ones stop at 2^72, which no run reaches. */
static inline work work_of(double span)
{
    double capped = span < 0x1p72 ? span : 0x1p72;
    int64_t high = (int64_t)(capped * 0x1p-12);
    uint64_t low = (uint64_t)(int64_t)((capped - (double)high * 0x1p12) * 0x1p51) << 1;
    return (work)((uint128)high << 64 | low);
}

/* The same, sooner, for a random gap, which does not miss what lies below a femtosecond. */
static inline work work_of_draw(double span)
{
    return LIKELY(span < 0x1p42) ? (work)((uint128)(uint64_t)(int64_t)(span * 0x1p20) << 32)
                                 : work_of(span);
}

static inline work work_of_signed(double span)
{
    return span < 0 ? -work_of(-span) : work_of(span);
}

static inline double work_to_double(work span)
{
    return (double)(int64_t)(span >> 64) * 0x1p12 +
           (double)(int64_t)((uint64_t)span >> 1) * 0x1p-51;
}

/* The gap between events at this rate, to the last bit that work holds. */
static inline work work_between(double per_second)
{
    if (!(per_second > 1e-12))
        return work_of(0x1p72);
    return (work)(1e9L * 0x1p52L / per_second + 0.5L);
}
