#include "cmd/freshetd/supervisor.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <systemd/sd-daemon.h>

#include "runtime/health.h"
#include "util/clock.h"
#include "util/log.h"
#include "util/memory.h"

#define STATUS_BYTES 200
#define STATUS_INTERVAL SECOND

/* So that a worker may miss a check or two on a busy host. */
#define CHECKS_PER_TIMEOUT 4

struct supervisor {
    struct runtime *runtime;
    struct event *watchdog;
    bool has_stuck_worker, is_stopping;
    char status[STATUS_BYTES];
    nanos status_due;
};

/* It holds numbers only, because a line end in a name would start a new assignment. */
static void describe(const struct runtime *runtime, char status[STATUS_BYTES])
{
    struct health health = runtime_health(runtime);
    snprintf(status, STATUS_BYTES,
             "Sources: %zu active, %zu paused, %zu failed. Packets: %" PRIu64 " sent, %" PRIu64
             " dropped, %" PRIu64 " skipped.",
             health.live - health.paused, health.paused, health.failed, health.totals.packets,
             health.totals.dropped, health.totals.skipped);
}

static void on_tick(void *argument, bool is_idle)
{
    struct supervisor *supervisor = argument;
    nanos now = clock_monotonic();
    if (!is_idle && now < supervisor->status_due)
        return;
    supervisor->status_due = now + STATUS_INTERVAL;
    char status[STATUS_BYTES];
    describe(supervisor->runtime, status);
    if (!supervisor->is_stopping && strcmp(status, supervisor->status) != 0)
        sd_notifyf(0, "STATUS=%s", status);
    memcpy(supervisor->status, status, sizeof status);
}

static void on_watchdog(UNUSED evutil_socket_t fd, UNUSED short what, void *argument)
{
    struct supervisor *supervisor = argument;
    int stuck = runtime_find_stuck_worker(supervisor->runtime);
    if (stuck < 0)
        sd_notify(0, "WATCHDOG=1");
    if (stuck >= 0 && !supervisor->has_stuck_worker)
        log_warning("worker %d does not respond, so the watchdog is not fed", stuck);
    if (stuck < 0 && supervisor->has_stuck_worker)
        log_info("every worker responds again");
    supervisor->has_stuck_worker = stuck >= 0;
}

static bool start_watchdog(struct supervisor *supervisor, struct event_base *base)
{
    uint64_t microseconds = 0;
    if (sd_watchdog_enabled(0, &microseconds) <= 0)
        return true;
    uint64_t longest = 3600 * SECOND / MICROSECOND;
    nanos timeout = (nanos)(microseconds < longest ? microseconds : longest) * MICROSECOND;
    struct timeval interval = clock_timeval(nanos_max(timeout / CHECKS_PER_TIMEOUT, MILLISECOND));
    supervisor->watchdog = event_new(base, -1, EV_PERSIST, on_watchdog, supervisor);
    return supervisor->watchdog && evtimer_add(supervisor->watchdog, &interval) == 0;
}

bool supervisor_is_present(void)
{
    return getenv("NOTIFY_SOCKET") != NULL;
}

struct supervisor *supervisor_create(struct event_base *base, struct runtime *runtime,
                                     struct error *error)
{
    struct supervisor *supervisor = must_allocate(1, sizeof *supervisor);
    supervisor->runtime = runtime;
    if (!supervisor_is_present())
        return supervisor;
    if (!start_watchdog(supervisor, base)) {
        error_set(error, STATUS_FAILED, "cannot create the watchdog's timer");
        supervisor_free(supervisor);
        return NULL;
    }
    runtime_listen_to_ticks(runtime, on_tick, supervisor);
    describe(runtime, supervisor->status);
    int result = sd_notifyf(0, "READY=1\nSTATUS=%s", supervisor->status);
    if (result < 0)
        log_warning("cannot reach the service manager at %s: %s; unset $NOTIFY_SOCKET if there is "
                    "none",
                    getenv("NOTIFY_SOCKET"), strerror(-result));
    return supervisor;
}

void supervisor_stop(struct supervisor *supervisor)
{
    sd_notify(0, "STOPPING=1\nSTATUS=Stopping.");
    supervisor->is_stopping = true;
}

void supervisor_free(struct supervisor *supervisor)
{
    runtime_listen_to_ticks(supervisor->runtime, NULL, NULL);
    if (supervisor->watchdog)
        event_free(supervisor->watchdog);
    free(supervisor);
}
