#include "runtime/worker.h"

#include <errno.h>
#include <event2/event.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "runtime/margin.h"
#include "runtime/scheduling.h"
#include "util/clock.h"
#include "util/thread.h"

/* A worker that is further behind than this takes a job where it stands. */
#define JOB_TIMEOUT (200 * MILLISECOND)

/* Going to sleep and waking cost about this much. */
#define SHORTEST_SLEEP (5 * MICROSECOND)

/* At top speed, a worker that waits for a server still sees to its other ports and its deadline. */
#define LONGEST_HOLD (10 * MILLISECOND)

static nanos read_time(struct timebase *time)
{
    return clock_monotonic() - ((struct worker *)time)->zero;
}

static void rest(UNUSED struct timebase *time, nanos span)
{
    clock_sleep(span);
}

static void on_timer(UNUSED evutil_socket_t fd, UNUSED short what, UNUSED void *argument)
{
}

static void on_wake(evutil_socket_t fd, UNUSED short what, UNUSED void *argument)
{
    eventfd_t count;
    eventfd_read(fd, &count);
}

/* A job ends the sleep early. */
static void sleep_for(struct worker *worker, nanos span)
{
    struct timeval timeout = clock_timeval(span);
    if (span == NEVER)
        evtimer_del(worker->timer);
    else
        evtimer_add(worker->timer, &timeout);
    if (worker->pump.host && worker->running)
        host_driver_await_frames(worker->pump.host);
    event_base_loop(worker->base, EVLOOP_ONCE);
}

static bool has_job(const struct worker *worker)
{
    return atomic_load_explicit(&worker->job, memory_order_acquire) != NULL;
}

/* Runs the job if its time has come. Returns the time that the pump must not pass. */
static nanos try_job(struct worker *worker, nanos now)
{
    struct engine *engine = &worker->pump.engine;
    bool overdue = clock_monotonic() - worker->job_posted_at > JOB_TIMEOUT;
    nanos at = nanos_max(overdue ? nanos_min(worker->job_at, engine_next(engine)) : worker->job_at,
                         engine_earliest_change(engine));
    if (worker->running && worker->job_at >= 0 && engine_next(engine) < at)
        return at;
    if (worker->job_at >= 0)
        engine_mark_change(engine, at);
    worker->job(worker, worker->argument, at);
    if (worker->pump.host)
        host_driver_follow_changes(worker->pump.host, now);
    if (worker->running)
        sender_flush(&worker->pump.sender, now, true);
    worker->job_at = at;
    atomic_store_explicit(&worker->job, NULL, memory_order_relaxed);
    sem_post(&worker->job_done);
    return NEVER;
}

static void finish(struct worker *worker)
{
    /* Its server goes on, for other workers' clients. */
    worker->running = worker->pump.host && worker->pump.sender.pace != PACE_VIRTUAL;
    if (!atomic_exchange(&worker->done, true))
        eventfd_write(worker->done_fd, 1);
}

static void wait_until(struct worker *worker, nanos due, nanos flush_at)
{
    bool spins = worker->settings->spins;
    const struct host_driver *host = worker->pump.host;
    nanos now = read_time(&worker->time);
    if (host)
        flush_at = nanos_min(flush_at, host_driver_next(host, now));
    nanos wake = nanos_min(due == NEVER || !spins ? due : due - worker->margin, flush_at);
    if (due <= now)
        return;
    if (wake >= now + SHORTEST_SLEEP || (!spins && wake > now)) {
        sleep_for(worker, wake == NEVER ? NEVER : wake - now + (spins ? 0 : MICROSECOND - 1));
        now = read_time(&worker->time);
        bool was_woken = now < wake && (host || wakeups_are_posted(&worker->pump.sender.wakeups));
        if (wake < flush_at && !has_job(worker) && !was_woken)
            worker->margin = margin_after(worker->margin, now - wake);
    } else if (engine_next_ready(&worker->pump.engine) == due) {
        /* No PAUSE instruction: a hypervisor takes the processor away from a loop that has one. */
        while (read_time(&worker->time) < nanos_min(due, flush_at) &&
               !(host && host_driver_has_frames(host)))
            continue;
    }
}

static void publish_progress(struct worker *worker)
{
    struct host *host = worker->pump.host ? worker->pump.host->host : NULL;
    nanos reached = nanos_max(worker->pump.engine.reached, host ? host->last_client_frame : 0);
    atomic_store_explicit(&worker->reached, reached, memory_order_relaxed);
    if (host && host->departures) {
        counter_add(&worker->departures, 1);
        host->departures = 0;
    }
}

/* Once it has no more arrivals: its connections end in their own time. */
static void step_after_arrivals(struct worker *worker, nanos now)
{
    struct pump *pump = &worker->pump;
    nanos end = pump->sender.pace == PACE_REAL ? pump->engine.reached : 0;
    pump_serve(pump, now);
    publish_progress(worker);
    if (pump->sender.saw_failure ||
        (!pump_has_connections(pump) && now >= end && !worker->settings->only_serves))
        finish(worker);
    if (pump->sender.pace != PACE_VIRTUAL)
        wait_until(worker, end > now ? end : NEVER, sender_flush(&pump->sender, now, false));
}

static void step(struct worker *worker, nanos now, nanos fence)
{
    struct pump *pump = &worker->pump;
    size_t streams = scheduler_stream_count(&pump->engine.scheduler);
    pump_step(pump, now, fence);
    publish_progress(worker);
    if (scheduler_stream_count(&pump->engine.scheduler) < streams)
        counter_add(&worker->departures, 1);

    nanos next = engine_next(&pump->engine);
    bool has_run_out =
        next == NEVER && !worker->settings->is_daemon && !engine_has_sleepers(&pump->engine);
    bool is_over = has_run_out || pump->sender.saw_failure || now >= worker->deadline;
    if (is_over && !worker->settings->is_daemon && pump->host) {
        worker->has_no_more_arrivals = true;
    } else if (is_over && !worker->settings->is_daemon) {
        if (pump->sender.pace == PACE_REAL && pump->engine.reached > now)
            clock_sleep(pump->engine.reached - now);
        finish(worker);
    } else if (pump->sender.pace != PACE_VIRTUAL) {
        nanos flush_at = sender_flush(&pump->sender, now, false);
        if (pump->sender.pace == PACE_REAL && next > now && (next < fence || fence == NEVER))
            wait_until(worker, next, flush_at);
        else if (pump_is_held_back(pump) && fence == NEVER)
            wait_until(worker, worker->deadline, flush_at);
        else if (pump->sender.pace == PACE_TOP && (pump->is_held || next == NEVER))
            sleep_for(worker, LONGEST_HOLD);
    }
}

static void *work_loop(void *argument)
{
    struct worker *worker = argument;
    prctl(PR_SET_TIMERSLACK, 1);
    while (!worker->quitting) {
        counter_add(&worker->laps, 1);
        nanos now = read_time(&worker->time);
        nanos fence = NEVER;
        if (has_job(worker) && (fence = try_job(worker, now)) == NEVER)
            continue;
        if (worker->running && worker->has_no_more_arrivals)
            step_after_arrivals(worker, now);
        else if (worker->running)
            step(worker, now, fence);
        else
            sleep_for(worker, NEVER);
    }
    return NULL;
}

static bool create_events(struct worker *worker, struct error *error)
{
    /* Without these flags a timer fires milliseconds late. */
    struct event_config *config = event_config_new();
    if (config) {
        event_config_set_flag(config, EVENT_BASE_FLAG_PRECISE_TIMER |
                                          EVENT_BASE_FLAG_NO_CACHE_TIME | EVENT_BASE_FLAG_NOLOCK);
        worker->base = event_base_new_with_config(config);
        event_config_free(config);
    }
    worker->wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    wakeups_init(&worker->pump.sender.wakeups, worker->index, worker->wake_fd);
    if (worker->base && worker->wake_fd >= 0) {
        worker->timer = evtimer_new(worker->base, on_timer, NULL);
        worker->wake =
            event_new(worker->base, worker->wake_fd, EV_READ | EV_PERSIST, on_wake, NULL);
    }
    if (!worker->timer || !worker->wake || event_add(worker->wake, NULL) < 0)
        return fail_running(error, "cannot create a worker's timer: %s", strerror(errno));
    return true;
}

struct worker *worker_create(unsigned index, enum pace pace, const struct run_settings *settings,
                             int done_fd, struct error *error)
{
    struct worker *worker = must_allocate(1, sizeof *worker);
    worker->time = (struct timebase){read_time, rest, 0};
    worker->index = index;
    worker->settings = settings;
    worker->deadline = NEVER;
    worker->done_fd = done_fd;
    worker->margin = MARGIN_FIRST;
    pump_init(&worker->pump, &worker->time, pace, settings);
    sem_init(&worker->job_done, 0, 0);
    worker->has_thread = create_events(worker, error) &&
                         thread_start(&worker->thread, "worker", work_loop, worker, error);
    if (worker->has_thread && scheduling_apply(worker->thread, index, settings, error))
        return worker;
    worker_free(worker);
    return NULL;
}

void worker_post(struct worker *worker, worker_job *job, void *argument, nanos at)
{
    worker->argument = argument;
    worker->job_at = at;
    worker->job_posted_at = clock_monotonic();
    atomic_store_explicit(&worker->job, job, memory_order_release);
    eventfd_write(worker->wake_fd, 1);
}

nanos worker_await(struct worker *worker)
{
    while (sem_wait(&worker->job_done) < 0)
        continue;
    return worker->job_at;
}

static void quit(struct worker *worker, UNUSED void *argument, UNUSED nanos at)
{
    if (worker->pump.host) {
        host_driver_reset(worker->pump.host, worker->settings->only_serves);
        publish_progress(worker);
    }
    worker->quitting = true;
}

void worker_halt(struct worker *worker)
{
    if (!worker->has_thread)
        return;
    worker_post(worker, quit, NULL, -1);
    worker_await(worker);
    pthread_join(worker->thread, NULL);
    worker->has_thread = false;
}

void worker_free(struct worker *worker)
{
    worker_halt(worker);
    if (worker->timer)
        event_free(worker->timer);
    if (worker->wake)
        event_free(worker->wake);
    if (worker->base)
        event_base_free(worker->base);
    if (worker->wake_fd >= 0)
        close(worker->wake_fd);
    sem_destroy(&worker->job_done);
    pump_free(&worker->pump);
    free(worker);
}
