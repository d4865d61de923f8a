#include "io/wakeups.h"

#include <stdlib.h>
#include <sys/eventfd.h>

#include "util/memory.h"

void wakeups_init(struct wakeups *wakeups, unsigned worker, int wake_fd)
{
    *wakeups =
        (struct wakeups){.worker = worker, .wake_fd = wake_fd, .lock = PTHREAD_MUTEX_INITIALIZER};
}

void wakeups_free(struct wakeups *wakeups)
{
    free(wakeups->posted.each);
    free(wakeups->taken.each);
}

void wakeups_signal(const struct wakeups *wakeups)
{
    eventfd_write(wakeups->wake_fd, 1);
}

void wakeups_post(struct wakeups *wakeups, struct sleeper sleeper)
{
    struct sleepers *posted = &wakeups->posted;
    pthread_mutex_lock(&wakeups->lock);
    posted->each = must_reserve(posted->each, &posted->capacity, posted->count + 1, sizeof sleeper);
    posted->each[posted->count++] = sleeper;
    bool were_posted = atomic_exchange(&wakeups->are_posted, true);
    pthread_mutex_unlock(&wakeups->lock);
    if (!were_posted)
        wakeups_signal(wakeups);
}

const struct sleepers *wakeups_take(struct wakeups *wakeups)
{
    struct sleepers spare = {wakeups->taken.each, 0, wakeups->taken.capacity};
    pthread_mutex_lock(&wakeups->lock);
    wakeups->taken = wakeups->posted;
    wakeups->posted = spare;
    wakeups->are_posted = false;
    pthread_mutex_unlock(&wakeups->lock);
    return &wakeups->taken;
}
