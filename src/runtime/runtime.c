/* The runtime's life, from its first source to its last packet. */
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

#include "io/socket/http_client.h"
#include "runtime/kept_ports.h"
#include "runtime/runtime_private.h"
#include "runtime/scheduling.h"
#include "util/clock.h"

#define TICK (50 * MILLISECOND)

/* Time for a job to reach the workers before any of them has drawn past its instant. */
#define JOB_LEAD (PUMP_LOOKAHEAD + 100 * MICROSECOND)
#define START_LEAD (2 * MILLISECOND)

nanos runtime_now(const struct runtime *runtime)
{
    return runtime->is_running
               ? nanos_max(nanos_min(clock_monotonic() - runtime->zero, runtime->ended), 0)
               : 0;
}

nanos runtime_date(const struct runtime *runtime, nanos time)
{
    return runtime->zero + time + clock_wall_offset();
}

nanos runtime_call(struct runtime *runtime, worker_job *job, void *argument)
{
    nanos wanted = runtime->is_running ? runtime_now(runtime) + JOB_LEAD : 0;
    nanos latest = 0;
    for (unsigned i = 0; i < runtime->worker_count; i++)
        worker_post(runtime->workers[i], job, argument, wanted);
    for (unsigned i = 0; i < runtime->worker_count; i++)
        latest = nanos_max(latest, worker_await(runtime->workers[i]));
    if (!evtimer_pending(runtime->tick, NULL)) {
        struct timeval interval = clock_timeval(TICK);
        evtimer_add(runtime->tick, &interval);
    }
    return latest;
}

void runtime_reap(struct runtime *runtime)
{
    uint64_t departures = 0;
    for (unsigned i = 0; i < runtime->worker_count; i++)
        departures += counter_read(&runtime->workers[i]->departures);
    for (size_t i = 0; i < runtime->source_count && departures != runtime->departures_seen; i++)
        if (runtime->sources[i]->plan && !source_is_live(runtime, runtime->sources[i]))
            source_release(runtime, runtime->sources[i], STATE_FINISHED);
    runtime->departures_seen = departures;
    outputs_close_unused(runtime);
}

static bool has_links_to_watch(const struct runtime *runtime)
{
    for (size_t i = 0; i < runtime->output_count; i++)
        if (output_is_absent(runtime->outputs[i].output))
            return true;
    return runtime->receiver != NULL;
}

static void on_tick(UNUSED evutil_socket_t fd, UNUSED short what, void *argument)
{
    struct runtime *runtime = argument;
    ports_watch(runtime);
    outputs_watch(runtime);
    observer_tick(runtime);
    if (runtime->settings.is_daemon) {
        ports_stop_leak(runtime);
        ports_note_replays(runtime);
        runtime_reap(runtime);
    } else if (runtime_failure(runtime)) {
        event_base_loopbreak(runtime->base);
    }
    if (runtime->tick_listener)
        runtime->tick_listener(runtime->tick_argument, runtime->live_count == 0);
    if (runtime->live_count == 0 && !has_links_to_watch(runtime)) /* so it has no timer at all */
        evtimer_del(runtime->tick);
}

static bool all_done(const struct runtime *runtime)
{
    for (unsigned i = 0; i < runtime->worker_count; i++)
        if (!atomic_load(&runtime->workers[i]->done))
            return false;
    return true;
}

static void on_done(evutil_socket_t fd, UNUSED short what, void *argument)
{
    struct runtime *runtime = argument;
    eventfd_t count;
    eventfd_read(fd, &count);
    if (all_done(runtime) || runtime_failure(runtime))
        event_base_loopbreak(runtime->base);
}

static bool only_files(const struct source *source)
{
    for (size_t i = 0; i < source->output_count; i++)
        if (source->outputs[i]->kind->is_network)
            return false;
    return true;
}

static void choose_pace(struct runtime *runtime, const struct scenario *scenario)
{
    bool by_clock = runtime->settings.is_daemon || runtime->settings.realtime;
    bool uses_network = false;
    for (size_t i = 0; i < scenario->source_count; i++) {
        uses_network |= !only_files(scenario->sources[i]);
        /* Threads share a limit by each drawing everything, and a feed can be drawn only once. */
        if ((scenario->sources[i]->model.feed || scenario->sources[i]->http) &&
            runtime->settings.packets != NO_LIMIT)
            runtime->settings.threads = 1;
    }
    runtime->pace = by_clock || uses_network ? PACE_REAL : PACE_VIRTUAL;
    if (runtime->settings.topspeed && runtime->pace == PACE_REAL)
        runtime->pace = PACE_TOP;
    if (!uses_network && !runtime->settings.is_daemon) /* a file has one writer */
        runtime->settings.threads = 1;
}

static void prepare_process(void)
{
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
}

static bool create_workers(struct runtime *runtime, struct error *error)
{
    runtime->done_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    runtime->tick = event_new(runtime->base, -1, EV_PERSIST, on_tick, runtime);
    runtime->done =
        event_new(runtime->base, runtime->done_fd, EV_READ | EV_PERSIST, on_done, runtime);
    if (runtime->done_fd < 0 || !runtime->tick || !runtime->done ||
        event_add(runtime->done, NULL) < 0)
        return fail_running(error, "cannot create an event: %s", strerror(errno));
    while (runtime->worker_count < runtime->settings.threads) {
        struct worker *worker = worker_create(runtime->worker_count, runtime->pace,
                                              &runtime->settings, runtime->done_fd, error);
        if (!worker)
            return false;
        runtime->workers[runtime->worker_count++] = worker;
    }
    scheduling_keep_clear(&runtime->settings, runtime->worker_count);
    return !runtime->settings.locks_memory || scheduling_lock_memory(error);
}

/* Waking a million copies takes a while, so it is done before the clock starts. */
static void wake_copies(struct worker *worker, UNUSED void *argument, UNUSED nanos at)
{
    engine_take(&worker->pump.engine, &(struct demand){-1, 0, 1}, NULL, 0);
    counter_add(&worker->departures, 1);
}

static void start_clock(struct worker *worker, void *argument, UNUSED nanos at)
{
    const struct runtime *runtime = argument;
    worker->zero = runtime->zero;
    worker->time.zero_date = runtime->zero + runtime->wall_offset;
    worker->deadline = runtime->settings.topspeed ? runtime->duration : NEVER;
    worker->running = true;
}

static bool begin(struct runtime *runtime, struct error *error)
{
    runtime_call(runtime, wake_copies, NULL);
    evtimer_del(runtime->tick); /* it watches outputs, and they have not begun */
    if (!shard_await_start(&runtime->settings.shard, runtime->base, error))
        return false;
    ports_watch(runtime);
    for (size_t i = 0; i < runtime->output_count; i++)
        if (!output_begin(runtime->outputs[i].output, error))
            return false;
    runtime->zero =
        shard_start(&runtime->settings.shard, runtime->pace == PACE_REAL ? START_LEAD : 0);
    runtime->zero_date = runtime->pace == PACE_VIRTUAL ? runtime->epoch : runtime_date(runtime, 0);
    for (size_t i = 0; i < runtime->output_count; i++)
        output_set_zero_date(runtime->outputs[i].output, runtime->zero_date);
    runtime_call(runtime, start_clock, runtime);
    runtime->is_running = true;
    return true;
}

struct runtime *runtime_create(struct event_base *base, const struct run_settings *settings,
                               struct scenario *scenario, bool outputs_are_flags,
                               struct error *error)
{
    struct runtime *runtime = must_allocate(1, sizeof *runtime);
    runtime->settings = *settings;
    runtime->seed = scenario->seed;
    runtime->duration = scenario->duration;
    runtime->epoch = scenario->epoch;
    runtime->directory =
        *scenario->daemon.directory ? must_copy_text(scenario->daemon.directory) : NULL;
    runtime->ended = NEVER;
    runtime->outputs_are_flags = outputs_are_flags;
    runtime->positions = json_object();
    runtime->base = base;
    choose_pace(runtime, scenario);
    prepare_process();
    nanos at;
    runtime->receive = json_incref(scenario->receive);
    runtime->definitions = settings->is_daemon ? reload_definitions(scenario) : NULL;
    if (create_workers(runtime, error) && ports_open(runtime, scenario, error) &&
        runtime_launch(runtime, scenario, false, &at, error) && begin(runtime, error))
        return runtime;
    runtime_free(runtime);
    return NULL;
}

void runtime_finish(struct runtime *runtime)
{
    if (runtime->ended != NEVER)
        return;
    evtimer_del(runtime->tick);
    for (unsigned i = 0; i < runtime->worker_count; i++)
        worker_halt(runtime->workers[i]);
    nanos ended = runtime_now(runtime);
    for (size_t i = 0; i < runtime->output_count; i++)
        output_drain(runtime->outputs[i].output);
    runtime->ended = runtime->pace == PACE_VIRTUAL ? runtime_now(runtime) : ended;

    receiving_finish(runtime);

    bool ran_its_course = all_done(runtime) && !runtime_failure(runtime);
    for (size_t i = 0; i < runtime->source_count; i++) {
        struct live_source *source = runtime->sources[i];
        if (source->plan)
            source_release(runtime, source,
                           ran_its_course || !source_is_live(runtime, source) ? STATE_FINISHED
                                                                              : STATE_STOPPED);
    }
}

void runtime_free(struct runtime *runtime)
{
    for (unsigned i = 0; i < runtime->worker_count; i++)
        worker_free(runtime->workers[i]);
    /* A client takes requests back from its port, so it must stop before that closes. */
    for (size_t i = 0; i < runtime->source_count; i++)
        if (runtime->sources[i]->plan && runtime->sources[i]->plan->http)
            http_client_stop(runtime->sources[i]->plan->http);
    outputs_abandon(runtime, 0);
    sources_free(runtime);
    if (runtime->tick)
        event_free(runtime->tick);
    if (runtime->done)
        event_free(runtime->done);
    if (runtime->done_fd >= 0)
        close(runtime->done_fd);
    kept_ports_put_receiver(runtime->settings.kept_ports, runtime->receiver);
    json_decref(runtime->receive);
    json_decref(runtime->definitions);
    free(runtime->directory);
    free(runtime);
}

const struct error *runtime_input_failure(const struct runtime *runtime)
{
    return runtime->input_failure.status ? &runtime->input_failure : NULL;
}
