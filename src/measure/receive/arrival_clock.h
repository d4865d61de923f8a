/*
 * Turns the timestamps of frames into times on a steady clock: the wall clock as it stood at the
 * start. It reads no clock itself. Its arguments `now` are monotonic times.
 */
#pragma once

#include <stdbool.h>

#include "util/nanos.h"

/* A smaller change in the wall clock's offset is the noise of reading two clocks. */
#define LEAST_CLOCK_STEP (20 * MICROSECOND)

struct arrival_clock {
    nanos origin;                 /* the steady clock less the monotonic one */
    nanos offset, earlier_offset; /* the same for the wall clock: now, and before its last step */
    nanos now, drained_at;
    nanos stepped_at; /* 0 once every frame from before the step has been taken */
};

static inline bool is_clock_step(nanos offset, nanos before)
{
    return offset - before > LEAST_CLOCK_STEP || before - offset > LEAST_CLOCK_STEP;
}

struct arrival_clock arrival_clock_start(nanos now, nanos wall_offset);

/* After frames have been found waiting, and before they are timed. */
void arrival_clock_update(struct arrival_clock *clock, nanos now, nanos wall_offset);

/* No frame was waiting at `now`. */
void arrival_clock_drained(struct arrival_clock *clock, nanos now);

/* From the kernel's wall time. NEVER where a step leaves two readings possible. */
nanos arrival_clock_software(const struct arrival_clock *clock, nanos timestamp);

/* From a card's time, whose clock is `offset` ahead of the monotonic one. NEVER if it is false. */
nanos arrival_clock_hardware(const struct arrival_clock *clock, nanos timestamp, nanos offset);
