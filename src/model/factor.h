/*
 * A factor over time, and the work clock that it drives: work is the factor's integral.
 *
 * A copy keeps the work reading at which its next packet leaves. So a new factor changes no
 * copy's state, keeps the work that remains, and is exact through a factor of 0.
 */
#pragma once

#include <stdbool.h>

#include "model/work.h"

/* A linear ramp, which may have no length, and then a steady value. */
struct factor {
    work steady_work; /* the reading at `steady_from` */
    nanos steady_from;
    double steady, inverse;
    bool is_one;

    work ramp_work;
    nanos ramp_from;
    double ramp_first;
};

/* A steady factor whose work clock reads 0 at `origin`. */
struct factor factor_make(double value, nanos origin);

/* Moves from the value at `at` to `target`, in a straight line over `over`. */
void factor_change(struct factor *factor, nanos at, double target, nanos over);

double factor_value(const struct factor *factor, nanos time);

/* The first time after `time` at which the value rounds to another whole number, or NEVER. */
nanos factor_next_step(const struct factor *factor, nanos time);

work factor_work_on_ramp(const struct factor *factor, nanos time);
nanos factor_time_on_ramp(const struct factor *factor, work reading);

static inline work factor_work(const struct factor *factor, nanos time)
{
    nanos since = time - factor->steady_from;
    if (UNLIKELY(since < 0))
        return factor_work_on_ramp(factor, time);
    return factor->steady_work +
           (factor->is_one ? work_of_nanos(since) : work_of((double)since * factor->steady));
}

/* When the clock passes a reading, to the nearest nanosecond, or NEVER. */
ALWAYS_INLINE nanos factor_time(const struct factor *factor, work reading)
{
    work ahead = reading - factor->steady_work;
    if (UNLIKELY(ahead < 0))
        return factor_time_on_ramp(factor, reading);
    if (factor->is_one) {
        work span = (ahead + WORK_NANOSECOND / 2) >> WORK_FRACTION_BITS;
        return span < NANOS_HORIZON - factor->steady_from ? factor->steady_from + (nanos)span
                                                          : NEVER;
    }
    if (reading >= WORK_NEVER)
        return NEVER;
    return nanos_add(factor->steady_from, nanos_round(work_to_double(ahead) * factor->inverse));
}
