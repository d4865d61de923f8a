/* Time as a whole number of nanoseconds. Sums saturate, because heavy tails overflow. */
#pragma once

#include <stdint.h>

typedef int64_t nanos;

#define MICROSECOND INT64_C(1000)
#define MILLISECOND INT64_C(1000000)
#define SECOND INT64_C(1000000000)
#define NEVER INT64_MAX

/* About 146 years. Anything later counts as NEVER, so two finite times add without overflow. */
#define NANOS_HORIZON (INT64_C(1) << 62)

static inline nanos nanos_min(nanos a, nanos b)
{
    return a < b ? a : b;
}

static inline nanos nanos_max(nanos a, nanos b)
{
    return a > b ? a : b;
}

static inline nanos nanos_add(nanos time, nanos span)
{
    if (time >= NANOS_HORIZON || span >= NANOS_HORIZON || time + span >= NANOS_HORIZON)
        return NEVER;
    return time + span;
}

/* Rounds a span that is not negative. NaN counts as NEVER. */
static inline nanos nanos_round(double span)
{
    return span < (double)NANOS_HORIZON ? (nanos)(span + 0.5) : NEVER;
}

static inline nanos nanos_from_seconds(double seconds)
{
    return nanos_round(seconds * 1e9);
}

static inline double nanos_to_seconds(nanos time)
{
    return (double)time / 1e9;
}
