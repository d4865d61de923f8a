/*
 * Undoes the steps of a clock that was set back during a trace. A time that merely comes out of
 * order is left as it is. Times are in any unit.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "util/compiler.h"

/* NTP steps a clock by more than this, and a card's queues reorder packets by less. */
#define STEP_PARTS_OF_SECOND 10

/* Starts as zeros. Its times have the offset added. */
struct clock_steps {
    int128 offset;
    int128 first, latest;
    uint64_t times, steps;
    int128 last_step; /* 0 once it can no longer be taken back */
    int128 previous, undoable_until;
    int128 disorder;       /* how far back the trace's batches have been seen to reach */
    int128 disorder_until; /* after which, with no fall between, that is forgotten */
    uint64_t strays_end;   /* the count of times at which a run of stray ones is over */
};

/* Whether this time may follow a step, so that later ones are needed to tell. */
static inline bool clock_may_have_stepped(const struct clock_steps *clock, int128 time,
                                          int128 least_step)
{
    return clock->times > 0 && time + clock->offset <= clock->latest - least_step;
}

/* The times that follow the one at hand, from index 0. `read` is false where it has no more. */
struct later_times {
    bool (*read)(void *context, size_t index, int128 *time);
    void *context;
    int128 second;
};

/* For such a time. True if there was a step. */
bool clock_find_step(struct clock_steps *clock, int128 time, int128 least_step,
                     const struct later_times *later);

/* Then, for every time in turn. */
int128 clock_correct(struct clock_steps *clock, int128 time);

/* A short cut past all three, where every time fits in 64 bits: true if this one stands as it is.
 */
static inline bool clock_runs_on(struct clock_steps *clock, int64_t time)
{
    if (UNLIKELY(clock->steps > 0 || clock->times == 0 || time < (int64_t)clock->latest))
        return false;
    clock->latest = time;
    clock->times++;
    return true;
}
