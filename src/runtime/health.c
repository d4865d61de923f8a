#include "runtime/health.h"

#include <sys/eventfd.h>

#include "runtime/runtime_private.h"

struct health runtime_health(const struct runtime *runtime)
{
    struct health health = {0};
    for (size_t i = 0; i < runtime->source_count; i++) {
        enum source_state state = source_state(runtime, runtime->sources[i]);
        health.live += state == STATE_WAITING || state == STATE_RUNNING || state == STATE_PAUSED;
        health.paused += state == STATE_PAUSED;
        health.failed += state == STATE_FAILED;
        struct totals totals = source_totals(runtime, runtime->sources[i]);
        health.totals.packets += totals.packets;
        health.totals.dropped += totals.dropped;
        health.totals.skipped += totals.skipped;
    }
    return health;
}

int runtime_find_stuck_worker(struct runtime *runtime)
{
    int stuck = -1;
    for (unsigned i = 0; i < runtime->worker_count; i++) {
        struct worker *worker = runtime->workers[i];
        uint64_t laps = counter_read(&worker->laps);
        if (laps == worker->laps_seen && stuck < 0)
            stuck = (int)i;
        worker->laps_seen = laps;
        eventfd_write(worker->wake_fd, 1);
    }
    return stuck;
}

void runtime_listen_to_ticks(struct runtime *runtime, tick_listener *listener, void *argument)
{
    runtime->tick_listener = listener;
    runtime->tick_argument = argument;
}
