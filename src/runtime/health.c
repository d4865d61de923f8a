#include "runtime/health.h"

#include "runtime/runtime_private.h"
#include "util/task.h"

struct health runtime_health(const struct runtime *runtime)
{
    struct health health = {0};
    for (size_t i = 0; i < runtime->sources.count; i++) {
        enum source_state state = sources_state(&runtime->sources, runtime->sources.each[i]);
        health.live += state == STATE_WAITING || state == STATE_RUNNING || state == STATE_PAUSED;
        health.paused += state == STATE_PAUSED;
        health.failed += state == STATE_FAILED;
        struct totals totals = source_totals(runtime->sources.each[i]);
        health.totals.packets += totals.packets;
        health.totals.dropped += totals.dropped;
        health.totals.skipped += totals.skipped;
        task_yield(MEANWHILE_QUERIES);
    }
    return health;
}

int runtime_find_stuck_worker(struct runtime *runtime)
{
    return workers_have_halted(&runtime->workers) ? -1 : workers_find_stuck(&runtime->workers);
}

void runtime_listen_to_ticks(struct runtime *runtime, tick_listener *listener, void *argument)
{
    runtime->tick_listener = listener;
    runtime->tick_argument = argument;
}
