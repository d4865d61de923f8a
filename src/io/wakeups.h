/* How the threads of an output reach the worker that feeds it. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#include "util/nanos.h"

/* A copy that sleeps until it has an answer. Its stream may have ended by then. */
struct sleeper {
    const void *stream;
    uint32_t agenda_slot, copy;
    nanos answered_at; /* by the monotonic clock */
};

struct sleepers {
    struct sleeper *each;
    size_t count, capacity;
};

struct wakeups {
    unsigned worker;
    int wake_fd;
    nanos zero; /* the run's time 0, by the monotonic clock */

    atomic_bool are_posted;
    pthread_mutex_t lock;
    struct sleepers posted, taken;
};

void wakeups_init(struct wakeups *wakeups, unsigned worker, int wake_fd);
void wakeups_free(struct wakeups *wakeups);

/* From any thread. Both end the worker's sleep. */
void wakeups_post(struct wakeups *wakeups, struct sleeper sleeper);
void wakeups_signal(const struct wakeups *wakeups);

static inline bool wakeups_are_posted(const struct wakeups *wakeups)
{
    return atomic_load_explicit(&wakeups->are_posted, memory_order_relaxed);
}

/* On the worker. They stay valid until the next call. */
const struct sleepers *wakeups_take(struct wakeups *wakeups);
