/* What a supervisor wants to know of a runtime. */
#pragma once

#include "runtime/runtime.h"

struct health {
    size_t live, paused, failed; /* sources; the paused ones are among the live */
    struct totals totals;
};

struct health runtime_health(const struct runtime *runtime);

/*
 * The first worker that has not moved since the last call, or -1. It never waits: it wakes every
 * worker, so that one that is only asleep has moved by the next call.
 */
int runtime_find_stuck_worker(struct runtime *runtime);

/* Called many times a second while sources live, and at least once after each change. */
typedef void tick_listener(void *argument, bool is_idle);

/* There is one listener, or none with NULL. */
void runtime_listen_to_ticks(struct runtime *runtime, tick_listener *listener, void *argument);
