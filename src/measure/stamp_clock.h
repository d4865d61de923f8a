/*
 * Stamps follow the wall clock, which can be stepped. Arrivals are timed by a steady clock: the
 * wall clock as it stood when the receiver started. This puts a stamp's time on that clock too.
 */
#pragma once

#include "net/packet/stamp.h"

/* No packet that was stamped before a step is expected later than this after it. */
#define STAMP_CLOCK_IN_FLIGHT (10 * SECOND)

/* Zeroed, it has seen no step. */
struct stamp_clock {
    nanos lead, earlier_lead; /* of the stamps over the steady clock: now, and before the step */
    nanos stepped_at;
};

static inline void stamp_clock_step(struct stamp_clock *clock, nanos lead, nanos at)
{
    *clock = (struct stamp_clock){lead, clock->lead, at};
}

/* Gives the low bits, as a stamp has them. `arrival` may be NEVER. */
static inline nanos stamp_clock_steady(const struct stamp_clock *clock, nanos sent, nanos arrival)
{
    nanos lead = clock->lead;
    if (arrival != NEVER && arrival - clock->stepped_at < STAMP_CLOCK_IN_FLIGHT) {
        nanos latency = stamp_time_between(sent - lead, arrival);
        if (latency < 0 || arrival - latency < clock->stepped_at)
            lead = clock->earlier_lead;
    }
    return (nanos)((uint64_t)(sent - lead) & STAMP_TIME_MASK);
}
