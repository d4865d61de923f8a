/*
 * A factor over time, and the work clock that it drives: work is the factor's integral.
 *
 * A copy keeps the work reading at which its next packet leaves. So a new factor changes no
 * copy's state, keeps the work that remains, and is exact through a factor of 0.
 */
#pragma once

#include <stdbool.h>

#include "traffic/model/profile.h"
#include "traffic/model/work.h"

/* A linear ramp, which may have no length, and then a steady value; both times any profile. */
struct factor {
    work steady_work; /* the reading at `steady_from` */
    nanos steady_from;
    double steady, inverse;
    bool is_one;
    bool is_plain; /* 1, with no ramp: a time is then a reading plus `bias` */
    work bias;

    work ramp_work;
    nanos ramp_from;
    double ramp_first;

    const struct profile *profile; /* or NULL */
    nanos origin;                  /* of the profile */
    long double steady_area;       /* the profile's, at `steady_from` */
};

/* A steady factor whose work clock reads 0 at `origin`. */
struct factor factor_make(double value, nanos origin, const struct profile *profile);

/* Moves from the value at `at` to `target`, in a straight line over `over`. */
void factor_change(struct factor *factor, nanos at, double target, nanos over);

double factor_value(const struct factor *factor, nanos time);

/* A time after `time`, no later than the first at which the value rounds to another whole number.
 */
nanos factor_next_step(const struct factor *factor, nanos time);

/* The slow halves of the two below: with a profile, or on a ramp. */
work factor_work_varying(const struct factor *factor, nanos time);
nanos factor_time_with_profile(const struct factor *factor, work reading);
nanos factor_time_on_ramp(const struct factor *factor, work reading);

static inline work factor_work(const struct factor *factor, nanos time)
{
    nanos since = time - factor->steady_from;
    if (UNLIKELY(factor->profile || since < 0))
        return factor_work_varying(factor, time);
    return factor->steady_work +
           (factor->is_one ? work_of_nanos(since) : work_of((double)since * factor->steady));
}

/* When the clock passes a reading, to the nearest nanosecond, or NEVER. */
ALWAYS_INLINE nanos factor_time(const struct factor *factor, work reading)
{
    if (LIKELY(factor->is_plain)) {
        work time = reading + factor->bias;
        return (int64_t)(time >> 64) < NANOS_HORIZON >> (64 - WORK_FRACTION_BITS)
                   ? (nanos)(time >> WORK_FRACTION_BITS)
                   : NEVER;
    }
    if (factor->profile)
        return factor_time_with_profile(factor, reading);
    work ahead = reading - factor->steady_work;
    if (UNLIKELY(ahead < 0))
        return factor_time_on_ramp(factor, reading);
    if (reading >= WORK_NEVER)
        return NEVER;
    return nanos_add(factor->steady_from, nanos_round(work_to_double(ahead) * factor->inverse));
}
