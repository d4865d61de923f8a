/*
 * Starts sources: all that can fail or take long is done first, while other changes go on, and
 * then they begin at one instant.
 */
#include <assert.h>
#include <stdlib.h>

#include "measure/run_stats.h"
#include "runtime/runtime_private.h"
#include "runtime/sockets.h"
#include "util/log.h"
#include "util/task.h"

struct pending_source {
    struct source *plan;
    struct part *parts;
    uint32_t stamp_source;
    struct live_source *record;
};

struct launch {
    struct runtime *runtime;
    struct scenario *scenario;
    enum launch_cause cause;
    struct pending_source *pending; /* as written */
    struct pending_source **by_name;
    size_t count;
    struct outputs opened;         /* for it, and not yet the runtime's */
    struct outputs shared;         /* copies of the runtime's that it uses */
    size_t strands[LIMIT_THREADS]; /* that each worker gains */
    nanos lead;                    /* the time to wake them in, before they start */
    double bytes;                  /* that the copies need */
    nanos duration;
    bool warned_of_keys;
    const char *warned_of_spread; /* the last reason given */
};

static struct output *output_for(const struct launch *launch, const struct output_spec *spec)
{
    const struct live_output *live = outputs_find(&launch->opened, spec);
    return (live ? live : outputs_find(&launch->shared, spec))->output;
}

/* Keeps the open outputs that the sources use from being closed or reopened. */
static bool share_outputs(struct launch *launch, struct error *error)
{
    const struct scenario *scenario = launch->scenario;
    for (size_t i = 0; i < launch->count; i++) {
        for (size_t j = 0; j < scenario->sources[i]->output_count; j++) {
            const struct output_spec *spec = scenario->sources[i]->outputs[j];
            if (outputs_find(&launch->shared, spec) || scenario_has_output(scenario, spec))
                continue;
            struct live_output *live;
            while ((live = outputs_find(&launch->runtime->outputs, spec)) && live->is_reopening)
                task_sleep(MILLISECOND);
            if (!live || live->is_closing)
                return fail_running(error, "the output \"%s\" has closed", spec->name);
            live->launches++;
            launch->shared.each[launch->shared.count++] = *live;
        }
        task_yield(MEANWHILE_CHANGES);
    }
    return true;
}

static int by_name(const void *a, const void *b)
{
    return strcmp((*(struct pending_source *const *)a)->plan->name,
                  (*(struct pending_source *const *)b)->plan->name);
}

static bool open_outputs(struct launch *launch, struct error *error)
{
    const struct runtime *runtime = launch->runtime;
    struct output_settings settings = {
        .threads = runtime->workers.count,
        .realtime = runtime->workers.pace != PACE_VIRTUAL,
        .is_lasting = runtime->settings.is_daemon,
        .has_clients = launch->cause != LAUNCH_FIRST,
        .waits_for_link = runtime->settings.is_daemon && launch->cause == LAUNCH_FIRST,
        .lists_histograms = runtime->settings.lists_histograms,
        .topspeed = runtime->workers.pace == PACE_TOP,
        .is_judged = expectations_judge_outcomes(&runtime->settings.expect),
        .confined = launch->cause == LAUNCH_REQUEST,
        .never_overwrite = runtime->settings.is_daemon || runtime->settings.numbers_files,
    };
    task_leave(MEANWHILE_CHANGES);
    qsort(launch->by_name, launch->count, sizeof(struct pending_source *), by_name);
    bool opened = outputs_open(&launch->opened, launch->scenario, &settings,
                               runtime->settings.kept_ports, error);
    task_enter();
    return opened;
}

static bool feeds_a_file(const struct source *plan)
{
    for (size_t i = 0; i < plan->output_count; i++)
        if (!plan->outputs[i]->kind->is_network)
            return true;
    return false;
}

static bool check_output(const struct output *output, struct error *error)
{
    return !output_has_failed(output) || output_is_absent(output) ||
           fail_running(error, "the output \"%s\" has failed: %.500s", output->spec->name,
                        output->failure.text);
}

static bool plan_routes(struct launch *launch, const struct pending_source *pending,
                        struct route *routes, struct error *error)
{
    const struct source *plan = pending->plan;
    for (size_t i = 0; i < plan->output_count; i++) {
        struct output *output = output_for(launch, plan->outputs[i]);
        routes[i] = route_of(plan, i);
        if (route_copies_first(plan, i))
            routes[i].frame = routes[0].frame;
        routes[i].frame.stamp_source = pending->stamp_source;
        if (!check_output(output, error) ||
            (output->spec->kind->prepare &&
             !output->spec->kind->prepare(output, &routes[i], plan->count, error)))
            return false;
    }
    return true;
}

static struct part make_part(const struct launch *launch, const struct source *plan,
                             unsigned worker, const struct route *planned, struct share sent)
{
    struct route *routes = must_allocate(plan->output_count, sizeof *routes);
    for (size_t i = 0; i < plan->output_count; i++) {
        routes[i] = planned[i];
        routes[i].port = output_for(launch, plan->outputs[i])->ports[worker];
        routes[i].also = i + 1 < plan->output_count ? &routes[i + 1] : NULL;
    }
    if (plan->has_server_output)
        routes[0].also = routes[1].also;
    /* Under a limit on the whole run, each worker draws all, to see where the limit falls. */
    struct share drawn =
        launch->runtime->settings.packets == NO_LIMIT ? sent : (struct share){0, 1};
    return (struct part){stream_create(plan, routes, drawn, sent), routes};
}

/* Deals the copies out to the workers. A file has one writer. */
static void make_parts(struct launch *launch, struct pending_source *pending,
                       const struct route *planned)
{
    const struct runtime *runtime = launch->runtime;
    const struct source *plan = pending->plan;
    const struct run_settings *settings = &runtime->settings;
    unsigned workers = runtime->workers.count;
    /* A source's own limit or end needs its copies in one order. */
    struct deal deal = {
        .position = runtime->sources.started_count,
        .workers = feeds_a_file(plan) || sockets_need_first_worker(plan, planned) ? 1 : workers,
        .is_whole =
            plan->packets != NO_LIMIT || plan->model.is_finite || plan->kind->needs_one_worker};
    if (workers > 1 && feeds_a_file(plan) && !launch->runtime->warned_of_threads)
        log_warning("sources that feed a file all run on the first thread");
    launch->runtime->warned_of_threads |= feeds_a_file(plan);
    pending->parts = must_allocate(workers, sizeof *pending->parts);
    bool spreads = spread_choose(settings, plan, deal, &launch->warned_of_spread);
    for (unsigned worker = 0; worker < workers; worker++) {
        struct share sent = spreads ? shard_share(&settings->shard, deal)
                                    : shard_deal(&settings->shard, deal, worker);
        if (settings->packets != NO_LIMIT || sent.first != NO_COPY)
            pending->parts[worker] = make_part(launch, plan, worker, planned, sent);
        if (spreads)
            spread_part(settings, pending->parts[worker], worker);
        if (pending->parts[worker].routes)
            hosts_add_dialer(&runtime->hosts, pending->plan, pending->parts[worker].routes);
    }
}

static bool route_source(struct launch *launch, struct pending_source *pending, struct error *error)
{
    struct runtime *runtime = launch->runtime;
    pending->stamp_source =
        sources_take_stamp(&runtime->sources, pending->plan->key + runtime->settings.stamp_salt);
    sockets_lease(pending->plan);
    struct route *planned = must_allocate(pending->plan->output_count, sizeof *planned);
    bool is_routed = plan_routes(launch, pending, planned, error);
    if (is_routed)
        make_parts(launch, pending, planned);
    free(planned);
    runtime->sources.started_count++;
    launch->bytes += source_copy_memory(pending->plan) * spread_lanes(pending->parts) *
                     source_first_load(pending->plan).copies;
    if (is_routed && !launch->warned_of_keys)
        launch->warned_of_keys = sockets_warn_of_ignored_keys(pending->plan) && launch->count > 100;
    task_yield(MEANWHILE_CHANGES);
    return is_routed;
}

static bool allocate(struct launch *launch, struct pending_source *pending, struct error *error)
{
    struct source *plan = pending->plan;
    uint32_t copies = (uint32_t)source_first_load(plan).copies;
    pending->record = live_source_create(plan->name, &launch->runtime->workers);
    for (unsigned i = 0; i < launch->runtime->workers.count; i++) {
        struct stream *stream = pending->parts[i].stream;
        if (stream && !stream_make_copies(stream, 0, copies, &stream->copies))
            return fail_running(
                error, "there is not enough memory for the copies of \"%s\"; lower \"count\"",
                plan->name);
        if (!stream || !stream->copies)
            continue;
        stream->strands_after = launch->strands[i];
        launch->strands[i] += stream->copies->cohort.slots;
        if (launch->cause != LAUNCH_FIRST && !plan->starts_paused)
            launch->lead =
                nanos_max(launch->lead, scheduler_waking_time(launch->strands[i]) - plan->start);
    }
    sockets_bind_ahead(pending->parts, launch->runtime->workers.count, copies, &launch->opened);
    if (spread_lanes(pending->parts) > 1 && plan->kind->spread)
        plan->kind->spread(plan, spread_lanes(pending->parts),
                           launch->runtime->settings.packets != NO_LIMIT &&
                               (launch->count > 1 || plan->count > 1));
    plan->is_at_top_speed = launch->runtime->workers.pace == PACE_TOP;
    return !plan->kind->start || plan->kind->start(plan, error);
}

bool launch_may_replace(const struct runtime *runtime, const struct output_spec *spec,
                        struct error *error)
{
    const struct live_output *live = outputs_find_named(&runtime->outputs, spec->name);
    for (size_t i = 0; live && i < runtime->sources.count; i++) {
        const struct live_source *source = runtime->sources.each[i];
        if (!source->is_configured && source_uses(source->plan, live->spec))
            return fail_input(error,
                              "the output \"%s\" has changed, but \"%s\", which a client started, "
                              "uses it; stop that first",
                              spec->name, source->name);
        task_yield(MEANWHILE_QUERIES);
    }
    return !live || live->launches == 0 ||
           fail_running(error,
                        "the output \"%s\" has changed, but a client is starting sources on it; "
                        "stop those first",
                        spec->name);
}

static bool check_names(const struct launch *launch, enum meanwhile meanwhile, struct error *error)
{
    const struct sources *sources = &launch->runtime->sources;
    size_t new_names = 0;
    for (size_t i = 0; i < launch->count; i++) {
        const char *name = launch->pending[i].plan->name;
        const struct live_source *holder = sources_find(sources, name);
        if (holder && source_is_live(holder) &&
            !(holder->is_outgoing && launch->cause == LAUNCH_RELOAD))
            return fail_input(
                error,
                "a source called \"%s\" is already running; stop it first, or choose another name",
                name);
        new_names += holder == NULL;
        task_yield(meanwhile);
    }
    if (sources->count + new_names > LIMIT_SOURCES)
        return fail_input(
            error,
            "the daemon keeps the counters of at most %d names; use those of stopped sources again",
            LIMIT_SOURCES);
    return true;
}

/* All that other changes may have spoiled since it began. */
static bool can_commit(const struct launch *launch, struct error *error)
{
    const struct runtime *runtime = launch->runtime;
    if (workers_have_halted(&runtime->workers))
        return fail_running(error, SHUTTING_DOWN);
    for (size_t i = 0; i < launch->shared.count; i++)
        if (!check_output(launch->shared.each[i].output, error))
            return false;
    for (size_t i = 0; i < launch->opened.count && launch->cause == LAUNCH_RELOAD; i++)
        if (!launch_may_replace(runtime, launch->opened.each[i].spec, error))
            return false;
    return outputs_can_add(&runtime->outputs, &launch->opened, error) &&
           check_names(launch, MEANWHILE_QUERIES, error);
}

/* In a run this empties files, so the run begins them itself when all else has worked. */
static bool begin_outputs(struct launch *launch, struct error *error)
{
    if (launch->cause == LAUNCH_FIRST || launch->opened.count == 0)
        return true;
    bool has_begun = true;
    nanos zero_date = workers_date(&launch->runtime->workers, 0);
    task_leave(MEANWHILE_QUERIES);
    for (size_t i = 0; has_begun && i < launch->opened.count; i++) {
        has_begun = output_begin(launch->opened.each[i].output, error);
        output_set_zero_date(launch->opened.each[i].output, zero_date);
    }
    task_enter();
    return has_begun;
}

/* Other requests may have taken memory since the scenario was read. */
static bool allocate_all(struct launch *launch, struct error *error)
{
    double bytes = launch->cause == LAUNCH_FIRST ? 0 : launch->bytes;
    if (!memory_promise(bytes))
        return fail_running(error, "other requests have taken the memory for these copies; lower "
                                   "\"count\", or stop other sources");
    bool valid = true;
    task_leave(MEANWHILE_CHANGES);
    for (size_t i = 0; valid && i < launch->count; i++)
        valid = allocate(launch, launch->by_name[i], error);
    task_enter();
    if (valid)
        workers_make_room(&launch->runtime->workers, launch->strands);
    memory_redeem(bytes);
    return valid;
}

static bool can_hold(const struct launch *launch, struct error *error)
{
    const struct run_settings *settings = &launch->runtime->settings;
    unsigned sharers = (settings->spreads ? 1 : settings->threads) *
                       (settings->shard.count ? settings->shard.count : 1);
    return settings->topspeed || /* which has no rate to go by */
           scenario_can_hold(launch->scenario,
                             (struct run_extent){launch->duration, settings->packets, sharers},
                             error);
}

static bool prepare(struct launch *launch, struct error *error)
{
    struct runtime *runtime = launch->runtime;
    bool valid = check_names(launch, MEANWHILE_CHANGES, error) && can_hold(launch, error) &&
                 share_outputs(launch, error) && open_outputs(launch, error) &&
                 ports_prepare(&runtime->ports, launch->scenario, error) &&
                 hosts_prepare(&runtime->hosts, launch->scenario, error);
    /* A port that was kept from the last trial has not been watching its link. */
    for (size_t i = 0; valid && i < launch->opened.count; i++)
        if (output_spec_is_interface(launch->opened.each[i].spec))
            launch->opened.each[i].spec->kind->watch(launch->opened.each[i].output);
    for (size_t i = 0; valid && i < launch->count; i++)
        valid = route_source(launch, launch->by_name[i], error);
    return valid && allocate_all(launch, error) && can_commit(launch, error) &&
           begin_outputs(launch, error);
}

static bool is_in_other_shards(const struct runtime *runtime, const struct live_source *source)
{
    for (unsigned i = 0; i < runtime->workers.count; i++)
        if (source->parts[i].stream && source->parts[i].stream->copies)
            return false;
    return runtime->settings.shard.count > 1;
}

static void set_start(struct live_source *record, nanos origin)
{
    record->start = nanos_add(origin, record->plan->start);
    record->paused_for = 0;
    record->paused_at = record->paused ? record->start : NEVER;
}

static void finish_routes(const struct launch *launch, struct live_source *record, unsigned worker)
{
    struct route *routes = record->parts[worker].routes;
    for (size_t side = 0; side <= record->plan->has_server_output; side++)
        routes[side].tally = &record->tallies[worker].tally;
    for (size_t i = 0; i < record->plan->output_count; i++)
        if (routes[i].next_hop) /* which may have moved since it was found */
            routes_readdress(record->plan, routes, output_for(launch, record->plan->outputs[i]));
}

static void add_record(struct launch *launch, struct pending_source *pending)
{
    struct runtime *runtime = launch->runtime;
    const struct source *plan = pending->plan;
    struct live_source *record = pending->record =
        sources_claim(&runtime->sources, pending->record);
    record->plan = pending->plan;
    record->parts = pending->parts;
    record->model = plan->model.kind->name;
    record->frames = plan->kind->frames;
    record->has_outcomes = plan->kind->count_outcomes != NULL;
    record->arrival_kind = plan->kind->arrival_kind;
    record->stamp_source = pending->stamp_source;
    record->count = plan->count;
    record->factor = plan->factor;
    record->lists_histograms = runtime->settings.lists_histograms;
    record->is_elsewhere = is_in_other_shards(runtime, record);
    record->load = source_first_load(plan);
    record->copies_made = (uint32_t)record->load.copies;
    record->paused = plan->starts_paused;
    record->is_delayed = plan->start > 0;
    record->is_on_network = plan->outputs[0]->kind->is_network;
    record->is_measured = source_is_measurable(plan);
    record->expect = plan->expect;
    record->is_configured = launch->cause != LAUNCH_REQUEST;
    record->run_duration = launch->duration;
    set_start(record, workers_now(&runtime->workers));
    for (unsigned i = 0; i < runtime->workers.count; i++)
        if (record->parts[i].stream)
            finish_routes(launch, record, i);
    for (size_t i = 0; i < plan->output_count; i++)
        outputs_find(&runtime->outputs, plan->outputs[i])->users++;
    runtime->sources.live_count++;
    ports_expect_replay(&runtime->ports, record);
    receiving_begin(&runtime->receiving, record);
}

static void attach(struct worker *worker, void *argument, nanos at)
{
    const struct launch *launch = argument;
    at += launch->lead;
    for (size_t i = 0; i < launch->opened.count; i++) {
        const struct output *output = launch->opened.each[i].output;
        if (worker->index < output->port_count)
            sender_add_port(&worker->pump.sender, output->ports[worker->index]);
    }
    for (size_t i = 0; i < launch->count; i++) {
        const struct part *part = &launch->by_name[i]->parts[worker->index];
        if (!part->stream)
            continue;
        engine_attach(&worker->pump.engine, part->stream, at, nanos_add(at, launch->duration));
        for (size_t j = 0; j < part->stream->source->output_count; j++) {
            part->routes[j].frame.origin = part->stream->start;
            sender_expect(&worker->pump.sender, &part->routes[j]);
        }
    }
}

static nanos commit(struct launch *launch)
{
    struct runtime *runtime = launch->runtime;
    assert(runtime->outputs.count + launch->opened.count <= LIMIT_OUTPUTS);
    for (size_t i = 0; i < launch->opened.count; i++)
        runtime->outputs.each[runtime->outputs.count++] = launch->opened.each[i];
    receiving_note_drops(&runtime->receiving);
    bool is_unchecked = false;
    for (size_t i = 0; i < launch->count; i++) {
        add_record(launch, &launch->pending[i]);
        is_unchecked |= receiving_cannot_check(&runtime->receiving, launch->pending[i].record);
        launch->scenario->sources[i] = NULL;
        task_yield(MEANWHILE_QUERIES);
    }
    if (is_unchecked)
        log_warning(UNCHECKED_LIMITS);
    nanos at = workers_call(&runtime->workers, attach, launch) + launch->lead;
    for (size_t i = 0; i < launch->count; i++) {
        set_start(launch->pending[i].record, at);
        sources_tell_start(&runtime->sources, launch->pending[i].record, at);
        task_yield(MEANWHILE_QUERIES);
    }
    return at;
}

static void abandon(struct launch *launch)
{
    task_leave(MEANWHILE_CHANGES);
    for (size_t i = 0; i < launch->count; i++) {
        parts_free(launch->pending[i].parts, launch->runtime->workers.count);
        if (launch->pending[i].record)
            live_source_free(launch->pending[i].record);
    }
    outputs_free(&launch->opened, launch->runtime->settings.kept_ports);
    task_enter();
}

static bool is_outgoing(UNUSED const struct sources *sources, const struct live_source *source)
{
    return source->is_outgoing;
}

bool launch(struct runtime *runtime, struct scenario *scenario, enum launch_cause cause, nanos *at,
            struct selection *stopped, struct error *error)
{
    struct launch launch = {
        .runtime = runtime,
        .scenario = scenario,
        .cause = cause,
        .pending = must_allocate(scenario->source_count, sizeof(struct pending_source)),
        .by_name = must_allocate(scenario->source_count, sizeof(struct pending_source *)),
        .count = scenario->source_count,
        .duration = runtime->settings.topspeed ? NEVER : scenario->duration,
    };
    for (size_t i = 0; i < launch.count; i++) {
        launch.pending[i].plan = scenario->sources[i];
        launch.by_name[i] = &launch.pending[i];
    }
    runtime->launches++;
    bool prepared = prepare(&launch, error);
    if (prepared && cause == LAUNCH_RELOAD) {
        *stopped = sources_select_if(&runtime->sources, is_outgoing);
        if (stopped->count > 0)
            change_stop_sources(runtime, *stopped);
    }
    if (prepared)
        *at = commit(&launch);
    for (size_t i = 0; i < launch.shared.count; i++)
        outputs_find(&runtime->outputs, launch.shared.each[i].spec)->launches--;
    runtime->launches--;
    if (!prepared)
        abandon(&launch);
    free(launch.pending);
    free(launch.by_name);
    return prepared;
}
