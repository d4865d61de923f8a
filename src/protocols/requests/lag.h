/* How far a client thread is behind, as a timer that ticks while it has requests finds it. */
#pragma once

#include "io/socket/server.h"

#define LAG_TICK (20 * MILLISECOND)

/* An event loop's timers are no more exact than this. */
#define LAG_SLACK (10 * MILLISECOND)

struct lag {
    nanos late_at;         /* for the next tick, or 0 while none is set */
    nanos stalled;         /* by how much the ticks were late, in all */
    nanos behind, stretch; /* late or never idle: in all, and since it last caught up */
    nanos sampled_at, cpu_time;
    long sleeps;
};

/* A clock that stands still while a tick is late, so that no stall counts towards a timeout. */
static inline nanos lag_own_time(const struct lag *lag, nanos now)
{
    return (lag->late_at ? nanos_min(now, lag->late_at) : now) - lag->stalled;
}

static inline void lag_await_tick(struct lag *lag, nanos now, nanos wait)
{
    lag->late_at = now + wait + LAG_SLACK;
}

/* Returns how late the tick is, and tells the server's counters. */
nanos lag_tick(struct lag *lag, nanos now, struct server *server);
