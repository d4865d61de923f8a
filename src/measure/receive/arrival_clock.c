#include "measure/receive/arrival_clock.h"

/* From its timestamp until a socket shows a frame: interrupts, backlog and a ring's open block. */
#define MOST_HIDDEN (200 * MILLISECOND)

/* A card's clock is read over its bus, and drifts between readings. */
#define HARDWARE_ERROR MILLISECOND

struct arrival_clock arrival_clock_start(nanos now, nanos wall_offset)
{
    return (struct arrival_clock){wall_offset, wall_offset, wall_offset, now, now, 0};
}

void arrival_clock_update(struct arrival_clock *clock, nanos now, nanos wall_offset)
{
    clock->now = now;
    if (!is_clock_step(wall_offset, clock->offset))
        return;
    clock->earlier_offset = clock->offset;
    clock->offset = wall_offset;
    clock->stepped_at = now;
}

void arrival_clock_drained(struct arrival_clock *clock, nanos now)
{
    clock->drained_at = now;
    if (now - clock->stepped_at > MOST_HIDDEN)
        clock->stepped_at = 0;
}

static bool is_possible(const struct arrival_clock *clock, nanos arrival, nanos error)
{
    return arrival >= clock->drained_at - MOST_HIDDEN && arrival <= clock->now + error;
}

nanos arrival_clock_software(const struct arrival_clock *clock, nanos timestamp)
{
    nanos by_new = timestamp - clock->offset;
    nanos by_old = timestamp - clock->earlier_offset;
    if (by_old == by_new || !is_possible(clock, by_old, LEAST_CLOCK_STEP))
        return by_new + clock->origin;
    if (!is_possible(clock, by_new, LEAST_CLOCK_STEP))
        return by_old + clock->origin;
    /* The step came before it was noticed, so only an older frame can be on the old clock. */
    return by_old <= clock->stepped_at ? NEVER : by_new + clock->origin;
}

nanos arrival_clock_hardware(const struct arrival_clock *clock, nanos timestamp, nanos offset)
{
    nanos arrival = timestamp - offset;
    return is_possible(clock, arrival, HARDWARE_ERROR) ? arrival + clock->origin : NEVER;
}
