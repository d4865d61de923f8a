#include "protocols/requests/lag.h"

#include <sys/resource.h>

#include "util/clock.h"

/* A thread that shares its core never sleeps, and one that has its own may sleep on a lock. */
static bool was_never_idle(struct lag *lag, nanos span)
{
    struct rusage usage = {0};
    getrusage(RUSAGE_THREAD, &usage);
    nanos cpu_time = clock_read(CLOCK_THREAD_CPUTIME_ID);
    bool was_busy = usage.ru_nvcsw == lag->sleeps || cpu_time - lag->cpu_time > span - span / 20;
    lag->sleeps = usage.ru_nvcsw;
    lag->cpu_time = cpu_time;
    return was_busy;
}

static void raise_to(counter *most, nanos value)
{
    for (uint64_t seen = counter_read(most); seen < (uint64_t)value;)
        if (atomic_compare_exchange_weak(most, &seen, (uint64_t)value))
            return;
}

nanos lag_tick(struct lag *lag, nanos now, struct server *server)
{
    nanos late = nanos_max(now - lag->late_at, 0);
    nanos span = now - lag->sampled_at;
    bool was_busy = was_never_idle(lag, span) && lag->sampled_at;
    nanos behind = was_busy ? span : late;
    lag->stalled += late;
    lag->behind += behind;
    lag->stretch = (was_busy ? lag->stretch : 0) + behind;
    lag->sampled_at = now;
    lag->late_at = 0;
    raise_to(&server->behind_for, lag->behind);
    raise_to(&server->longest_behind, lag->stretch);
    return late;
}
