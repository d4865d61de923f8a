/* The runtime's life, from its first source to its last packet. */
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/resource.h>

#include "io/file/destination.h"
#include "net/dpdk/device.h"
#include "runtime/runtime_private.h"
#include "util/clock.h"
#include "util/task.h"

#define START_LEAD (2 * MILLISECOND)
#define ANSWERS_CHECKED_EVERY (2 * MILLISECOND)

/* A daemon waits for its outputs and its last packets until this long after it began to stop. */
#define LONGEST_FINISH (6 * SECOND)

static bool has_links_to_watch(const struct runtime *runtime)
{
    for (size_t i = 0; i < runtime->outputs.count; i++)
        if (output_is_absent(runtime->outputs.each[i].output))
            return true;
    return runtime->ports.receiver != NULL || runtime->hosts.link_count > WIRE_LINK + 1;
}

/* A daemon goes on after its last replay, so the host may forward again. */
static void note_end_of_replays(struct runtime *runtime)
{
    struct receiver *receiver = runtime->ports.receiver;
    if (!receiver || !receiver_is_replaying(receiver) || runtime->launches > 0)
        return;
    for (size_t i = 0; i < runtime->sources.count; i++)
        if (runtime->sources.each[i]->plan && runtime->sources.each[i]->frames == FRAMES_RECORDED)
            return;
    receiver_end_replays(receiver, runtime->settings.linger);
}

static void tick(void *argument)
{
    struct runtime *runtime = argument;
    task_lock();
    runtime->tick_is_waiting = false;
    change_follow_ports(runtime);
    sources_watch(&runtime->sources);
    if (runtime->settings.is_daemon) {
        note_end_of_replays(runtime);
        sources_reap(&runtime->sources);
        sources_close_outputs(&runtime->sources);
        receiving_mark_drops(&runtime->receiving, (struct selection){runtime->sources.each,
                                                                     runtime->sources.count, true});
        failures_review_if_due(runtime);
        save_state_if_outdated(runtime);
    } else if (runtime_failure(runtime)) {
        event_base_loopbreak(runtime->base);
    }
    bool is_idle = runtime->sources.live_count == 0;
    if (is_idle && !has_links_to_watch(runtime)) /* so it has no timer at all */
        evtimer_del(runtime->tick);
    task_unlock();
    if (runtime->tick_listener)
        runtime->tick_listener(runtime->tick_argument, is_idle);
    sources_free_ended(&runtime->sources);
}

static void on_tick(UNUSED evutil_socket_t fd, UNUSED short what, void *argument)
{
    struct runtime *runtime = argument;
    struct error unused; /* the next tick tries again */
    if (runtime->tick_is_waiting)
        return;
    runtime->tick_is_waiting = true;
    if (!task_start(tick, runtime, &unused))
        runtime->tick_is_waiting = false;
}

static bool awaits_answers(const struct runtime *runtime)
{
    for (size_t i = 0; i < runtime->sources.count; i++)
        if (source_is_busy(runtime->sources.each[i]))
            return true;
    return false;
}

static void on_done(evutil_socket_t fd, UNUSED short what, void *argument)
{
    struct runtime *runtime = argument;
    eventfd_t count;
    eventfd_read(fd, &count);
    bool is_done = workers_are_done(&runtime->workers);
    if (runtime_failure(runtime) || (is_done && !awaits_answers(runtime))) {
        event_base_loopbreak(runtime->base);
    } else if (is_done && !runtime->sent_until) {
        struct timeval interval = clock_timeval(ANSWERS_CHECKED_EVERY);
        runtime->sent_until = workers_now(&runtime->workers);
        event_add(runtime->done, &interval);
    }
}

static enum pace choose_pace(struct run_settings *settings, const struct scenario *scenario)
{
    bool uses_network = scenario_uses_network(scenario) || settings->only_serves;
    for (size_t i = 0; i < scenario->source_count; i++) {
        /* Threads share a limit by each drawing everything. */
        if (scenario->sources[i]->kind->is_drawn_once && settings->packets != NO_LIMIT &&
            (!settings->spreads || spread_why_not(scenario->sources[i])))
            settings->threads = 1;
    }
    if (!uses_network && !settings->is_daemon) /* a file has one writer */
        settings->threads = 1;
    if (!uses_network && !settings->is_daemon && !settings->realtime)
        return PACE_VIRTUAL;
    return settings->topspeed ? PACE_TOP : PACE_REAL;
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

static bool create_events(struct runtime *runtime, struct error *error)
{
    runtime->tick = event_new(runtime->base, -1, EV_PERSIST, on_tick, runtime);
    runtime->done =
        event_new(runtime->base, runtime->workers.done_fd, EV_READ | EV_PERSIST, on_done, runtime);
    return (runtime->tick && runtime->done && event_add(runtime->done, NULL) == 0) ||
           fail_running(error, "cannot create an event: %s", strerror(errno));
}

static bool begin(struct runtime *runtime, nanos epoch, struct error *error)
{
    struct workers *workers = &runtime->workers;
    struct outputs *outputs = &runtime->outputs;
    workers_wake_copies(workers);
    if (!shard_await_start(&runtime->settings.shard, runtime->base, error))
        return false;
    ports_watch(&runtime->ports);
    for (size_t i = 0; i < outputs->count; i++)
        if (!output_begin(outputs->each[i].output, error))
            return false;
    nanos zero = shard_start(&runtime->settings.shard, workers->pace == PACE_REAL ? START_LEAD : 0);
    nanos zero_date = workers->pace == PACE_VIRTUAL ? epoch : zero + clock_wall_offset();
    for (size_t i = 0; i < outputs->count; i++)
        output_set_zero_date(outputs->each[i].output, zero_date);
    workers_start_clock(workers, zero, runtime->settings.topspeed ? runtime->duration : NEVER);
    change_end(runtime);
    return true;
}

struct runtime *runtime_create(struct event_base *base, const struct run_settings *settings,
                               struct scenario *scenario, bool outputs_are_flags,
                               struct error *error)
{
    struct runtime *runtime = must_allocate(1, sizeof *runtime);
    struct workers *workers = &runtime->workers;
    runtime->settings = *settings;
    runtime->ports = (struct ports){.settings = &runtime->settings, .workers = workers};
    runtime->hosts.ports = &runtime->ports;
    runtime->receiving = (struct receiving){.ports = &runtime->ports};
    runtime->sources = (struct sources){.workers = workers,
                                        .outputs = &runtime->outputs,
                                        .receiving = &runtime->receiving,
                                        .positions = json_object(),
                                        .is_daemon = settings->is_daemon};
    runtime->seed = scenario->seed;
    runtime->duration = scenario->duration;
    runtime->directory =
        *scenario->daemon.directory ? must_copy_text(scenario->daemon.directory) : NULL;
    runtime->outputs_are_flags = outputs_are_flags;
    runtime->reload.definitions = settings->is_daemon ? reload_definitions(scenario) : NULL;
    runtime->opening = json_object();
    runtime->base = base;
    prepare_process();
    enum pace pace = choose_pace(&runtime->settings, scenario);
    nanos at;
    if (workers_create(workers, pace, &runtime->settings, error) && create_events(runtime, error) &&
        ports_open(&runtime->ports, scenario, error) &&
        launch(runtime, scenario, LAUNCH_FIRST, &at, NULL, error) &&
        begin(runtime, scenario->epoch, error))
        return runtime;
    runtime_free(runtime);
    return NULL;
}

static void finish(struct runtime *runtime)
{
    struct workers *workers = &runtime->workers;
    nanos deadline = runtime->settings.is_daemon ? clock_monotonic() + LONGEST_FINISH : NEVER;
    evtimer_del(runtime->tick);
    event_del(runtime->done);
    workers_halt(workers);
    if (runtime->state) /* while its sources are still live */
        save_state(runtime, &(struct error){0});
    outputs_drain(&runtime->outputs, deadline);
    if (workers->pace == PACE_VIRTUAL) /* writing the files is part of the work */
        workers->ended = clock_monotonic() - workers->zero;

    struct selection all = sources_select(&runtime->sources, NULL);
    receiving_finish(&runtime->receiving, all, deadline);
    failures_review(runtime); /* now that the last packets are in */
    if (runtime->state &&
        json_array_size(runtime->state->failures) + runtime->state->has_new_failures > 0)
        save_state(runtime, &(struct error){0});
    bool ran_its_course = workers_are_done(workers) && !runtime_failure(runtime);
    for (size_t i = 0; i < all.count; i++) {
        if (ran_its_course ? source_is_busy(all.sources[i]) : source_is_live(all.sources[i]))
            all.sources[i]->ending = STATE_STOPPED;
        if (all.sources[i]->plan)
            sources_release(&runtime->sources, all.sources[i]);
        task_yield(MEANWHILE_QUERIES);
    }
    free(all.sources);
    sources_close_outputs(&runtime->sources);
}

void runtime_finish(struct runtime *runtime)
{
    task_lock();
    if (!workers_have_halted(&runtime->workers)) {
        finish(runtime);
        runtime->has_finished = true;
    }
    while (!runtime->has_finished) /* a signal came during a `shutdown` */
        task_sleep(MILLISECOND);
    task_unlock();
}

bool runtime_is_finishing(const struct runtime *runtime)
{
    return workers_have_halted(&runtime->workers);
}

void runtime_abandon(struct runtime *runtime)
{
    destinations_abandon();
    ports_close(&runtime->ports);
    dpdk_close_all();
}

void runtime_free(struct runtime *runtime)
{
    if (runtime->tick)
        event_free(runtime->tick);
    if (runtime->done)
        event_free(runtime->done);
    if (runtime->hosts.drivers[0] && !workers_have_halted(&runtime->workers))
        workers_halt(&runtime->workers);
    hosts_free(&runtime->hosts);
    workers_free(&runtime->workers);
    /* A source may take packets back from its port, so it must stop before that closes. */
    for (size_t i = 0; i < runtime->sources.count; i++)
        if (runtime->sources.each[i]->plan)
            source_stop(runtime->sources.each[i]->plan);
    outputs_free(&runtime->outputs, runtime->settings.kept_ports);
    sources_free(&runtime->sources);
    ports_close(&runtime->ports);
    json_decref(runtime->reload.definitions);
    json_decref(runtime->opening);
    free(runtime->directory);
    free(runtime);
}

const struct error *runtime_failure(const struct runtime *runtime)
{
    const struct error *failure = outputs_failure(&runtime->outputs);
    return failure || !runtime->ports.receiver ? failure
                                               : receiver_failure(runtime->ports.receiver);
}

const struct error *runtime_input_failure(const struct runtime *runtime)
{
    return runtime->sources.input_failure.status ? &runtime->sources.input_failure : NULL;
}
