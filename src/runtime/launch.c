/* Starts sources: all that can fail is done first, and then they begin at one instant. */
#include <stdlib.h>

#include "runtime/next_hops.h"
#include "runtime/runtime_private.h"
#include "util/log.h"
#include "util/text.h"

struct newcomer {
    struct source *plan;
    struct part *parts;
    uint32_t stamp_source;
    struct live_source *record;
};

struct launch {
    struct runtime *runtime;
    struct newcomer *newcomers; /* as written */
    struct newcomer **by_name;
    size_t count;
    size_t first_output; /* of those that are new */
    nanos duration;
    bool warned_of_keys, warned_of_threads;
};

static void warn_of_ignored_keys(struct launch *launch, const struct source *plan)
{
    const struct output_kind *kind = plan->outputs[0]->kind;
    char ignored[200] = "";
    const char *key;
    json_t *value;
    json_object_foreach (json_object_get(plan->json, "packet"), key, value) {
        bool shapes_payload = strcmp(key, "protocol") == 0 &&
                              plan->frame.layout.transport != TRANSPORT_TCP &&
                              plan->frame.layout.transport != TRANSPORT_ICMP;
        if (kind->packet_keys && words_find(kind->packet_keys, key) < 0 && !shapes_payload)
            text_append(ignored, sizeof ignored, "%s%s", *ignored ? ", " : "", key);
    }
    if (*ignored && !launch->warned_of_keys)
        log_warning("\"%s\" sends through a socket to %s, which ignores these packet keys: %s",
                    plan->name, plan->outputs[0]->target, ignored);
    launch->warned_of_keys = *ignored && launch->count > 100;
}

static bool feeds_a_file(const struct source *plan)
{
    for (size_t i = 0; i < plan->output_count; i++)
        if (!plan->outputs[i]->kind->is_network)
            return true;
    return false;
}

static bool plan_routes(struct launch *launch, const struct newcomer *newcomer,
                        struct route *routes, struct error *error)
{
    const struct source *plan = newcomer->plan;
    for (size_t i = 0; i < plan->output_count; i++) {
        struct output *output = outputs_find(launch->runtime, plan->outputs[i])->output;
        if (output_has_failed(output) && !output_is_absent(output))
            return fail_running(error, "the output \"%s\" has failed: %.500s", output->spec->name,
                                output->failure.text);
        routes[i].frame = route_copies_first(plan, i) ? routes[0].frame : plan->frame;
        routes[i].frame.stamp_source = newcomer->stamp_source;
        routes[i].http = plan->http;
        routes[i].source_name = plan->name;
        routes[i].is_recorded = plan->model.feed != NULL;
        routes[i].keeps_order = plan->has_server_output;
        if (output->spec->kind->prepare &&
            !output->spec->kind->prepare(output, &routes[i], plan->count, error))
            return false;
    }
    return true;
}

static bool make_part(struct runtime *runtime, struct newcomer *newcomer, unsigned worker,
                      const struct route *planned, struct share drawn, struct share sent)
{
    const struct source *plan = newcomer->plan;
    struct part *part = &newcomer->parts[worker];
    part->routes = must_allocate(plan->output_count, sizeof *part->routes);
    for (size_t i = 0; i < plan->output_count; i++) {
        part->routes[i] = planned[i];
        part->routes[i].port = outputs_find(runtime, plan->outputs[i])->output->ports[worker];
        part->routes[i].also = i + 1 < plan->output_count ? &part->routes[i + 1] : NULL;
    }
    if (plan->has_server_output)
        part->routes[0].also = part->routes[1].also;
    part->stream = stream_create(plan, part->routes, drawn, sent);
    return stream_make_copies(part->stream, 0, (uint32_t)source_load(plan, plan->count, 1).copies,
                              &part->stream->copies);
}

/* Deals the copies out to the workers. A file has one writer. */
static bool make_parts(struct launch *launch, struct newcomer *newcomer,
                       const struct route *planned)
{
    struct runtime *runtime = launch->runtime;
    const struct share all = {0, 1};
    unsigned workers = runtime->worker_count;
    /* A source's own limit needs its copies in one order, and a feed can be drawn only once. */
    struct deal deal = {.position = runtime->started_count,
                        .workers = feeds_a_file(newcomer->plan) ? 1 : workers,
                        .is_whole = newcomer->plan->packets != NO_LIMIT ||
                                    newcomer->plan->model.feed || newcomer->plan->model.is_finite};
    if (workers > 1 && feeds_a_file(newcomer->plan) && !launch->warned_of_threads)
        log_warning("sources that feed a file all run on the first thread");
    launch->warned_of_threads |= feeds_a_file(newcomer->plan);

    /* Under a limit on the whole run, each worker draws everything, to see where the limit falls.
     */
    bool draws_all = runtime->settings.packets != NO_LIMIT;
    newcomer->parts = must_allocate(workers, sizeof *newcomer->parts);
    for (unsigned worker = 0; worker < workers; worker++) {
        struct share sent = shard_deal(&runtime->settings.shard, deal, worker);
        if ((draws_all || sent.first != NO_COPY) &&
            !make_part(runtime, newcomer, worker, planned, draws_all ? all : sent, sent))
            return false;
    }
    return true;
}

static bool prepare(struct launch *launch, struct newcomer *newcomer, struct error *error)
{
    struct runtime *runtime = launch->runtime;
    newcomer->stamp_source =
        sources_take_stamp(runtime, newcomer->plan->key + runtime->settings.stamp_salt);
    struct route *planned = must_allocate(newcomer->plan->output_count, sizeof *planned);
    bool prepared = plan_routes(launch, newcomer, planned, error);
    if (prepared && !make_parts(launch, newcomer, planned))
        prepared = fail_running(
            error, "there is not enough memory for the copies of \"%s\"; lower \"count\"",
            newcomer->plan->name);
    free(planned);
    runtime->started_count++;
    if (prepared && !launch->warned_of_keys)
        warn_of_ignored_keys(launch, newcomer->plan);
    return prepared;
}

static int by_name(const void *a, const void *b)
{
    return strcmp((*(struct newcomer *const *)a)->plan->name,
                  (*(struct newcomer *const *)b)->plan->name);
}

static bool check_names(const struct launch *launch, struct error *error)
{
    size_t names = launch->runtime->source_count;
    for (size_t i = 0; i < launch->count; i++) {
        const char *name = launch->newcomers[i].plan->name;
        const struct live_source *holder = sources_find(launch->runtime, name);
        if (holder && !holder->is_outgoing && source_is_live(launch->runtime, holder))
            return fail_input(
                error,
                "a source called \"%s\" is already running; stop it first, or choose another name",
                name);
        names += holder == NULL;
    }
    if (names > LIMIT_SOURCES)
        return fail_input(
            error,
            "the daemon keeps the counters of at most %d names; use those of stopped sources again",
            LIMIT_SOURCES);
    return true;
}

static bool prepare_all(struct launch *launch, struct scenario *scenario, bool is_request,
                        struct error *error)
{
    struct runtime *runtime = launch->runtime;
    if (!check_names(launch, error) || !outputs_open(runtime, scenario, is_request, error))
        return false;
    if (!ports_prepare(runtime, scenario, error))
        return false;
    for (size_t i = 0; i < launch->count; i++)
        if (!prepare(launch, launch->by_name[i], error))
            return false;
    for (size_t i = launch->first_output; i < runtime->output_count && runtime->is_running; i++) {
        if (!output_begin(runtime->outputs[i].output, error))
            return false;
        output_set_zero_date(runtime->outputs[i].output, runtime_date(runtime, 0));
    }
    return true;
}

static bool is_in_other_shards(const struct runtime *runtime, const struct live_source *source)
{
    for (unsigned i = 0; i < runtime->worker_count; i++)
        if (source->parts[i].stream && source->parts[i].stream->copies)
            return false;
    return runtime->settings.shard.count > 1;
}

static void add_origin(struct runtime *runtime, struct newcomer *newcomer)
{
    const struct source *plan = newcomer->plan;
    struct live_source *record = newcomer->record = sources_claim(runtime, plan->name);
    record->plan = newcomer->plan;
    record->parts = newcomer->parts;
    record->model = plan->model.kind->name;
    record->stamp_source = newcomer->stamp_source;
    record->count = plan->count;
    record->factor = 1;
    record->has_feed = plan->model.feed != NULL;
    record->lists_histograms = runtime->settings.lists_histograms;
    record->is_elsewhere = is_in_other_shards(runtime, record);
    json_decref(record->details);
    record->details = NULL;
    record->load = source_load(plan, plan->count, 1);
    record->copies_made = (uint32_t)record->load.copies;
    record->paused = plan->starts_paused;
    record->is_delayed = plan->start > 0;
    for (unsigned i = 0; i < runtime->worker_count; i++)
        for (size_t side = 0; record->parts[i].stream && side <= plan->has_server_output; side++)
            record->parts[i].routes[side].tally = &record->tallies[i].tally;
    for (size_t i = 0; i < plan->output_count; i++)
        outputs_find(runtime, plan->outputs[i])->users++;
    runtime->live_count++;
    record->is_on_network = plan->outputs[0]->kind->is_network;
    record->is_measured = source_is_measurable(plan);
    record->expect = plan->expect;
    ports_expect_replay(runtime, record);
    receiving_begin(runtime, record);
}

static void attach(struct worker *worker, void *argument, nanos at)
{
    const struct launch *launch = argument;
    for (size_t i = launch->first_output; i < launch->runtime->output_count; i++) {
        const struct output *output = launch->runtime->outputs[i].output;
        if (worker->index < output->port_count)
            sender_add_port(&worker->pump.sender, output->ports[worker->index]);
    }
    for (size_t i = 0; i < launch->count; i++) {
        const struct part *part = &launch->by_name[i]->parts[worker->index];
        if (!part->stream)
            continue;
        engine_attach(&worker->pump.engine, part->stream, at, nanos_add(at, launch->duration));
        for (size_t j = 0; j < part->stream->source->output_count; j++)
            part->routes[j].frame.origin = part->stream->start;
        worker->pump.sender.logs_replays |=
            part->stream->source->model.feed && launch->runtime->receiver;
    }
}

static bool launch_in_place_of(struct runtime *runtime, struct scenario *scenario, bool is_request,
                               struct selection outgoing, nanos *at, struct error *error)
{
    struct launch launch = {
        .runtime = runtime,
        .newcomers = must_allocate(scenario->source_count, sizeof(struct newcomer)),
        .by_name = must_allocate(scenario->source_count, sizeof(struct newcomer *)),
        .count = scenario->source_count,
        .first_output = runtime->output_count,
        .duration = runtime->settings.topspeed ? NEVER : scenario->duration,
    };
    for (size_t i = 0; i < launch.count; i++) {
        launch.newcomers[i].plan = scenario->sources[i];
        launch.by_name[i] = &launch.newcomers[i];
    }
    qsort(launch.by_name, launch.count, sizeof(struct newcomer *), by_name);

    bool prepared = prepare_all(&launch, scenario, is_request, error);
    if (prepared) {
        if (outgoing.count > 0)
            runtime_end_sources(runtime, outgoing);
        for (size_t i = 0; i < launch.count; i++) {
            add_origin(runtime, &launch.newcomers[i]);
            launch.newcomers[i].record->is_configured = !is_request;
            launch.newcomers[i].record->run_duration = launch.duration;
            scenario->sources[i] = NULL;
        }
        *at = runtime_call(runtime, attach, &launch);
        for (size_t i = 0; i < launch.count; i++) {
            struct live_source *record = launch.newcomers[i].record;
            record->start = nanos_add(*at, launch.newcomers[i].plan->start);
            record->paused_for = 0;
            record->paused_at = record->paused ? record->start : NEVER;
        }
        for (size_t i = 0; i < launch.count; i++)
            observer_introduce(runtime, launch.newcomers[i].record, *at);
    } else {
        for (size_t i = 0; i < launch.count; i++)
            parts_free(launch.newcomers[i].parts, runtime->worker_count);
        outputs_abandon(runtime, launch.first_output);
    }
    free(launch.newcomers);
    free(launch.by_name);
    return prepared;
}

bool runtime_launch(struct runtime *runtime, struct scenario *scenario, bool is_request, nanos *at,
                    struct error *error)
{
    return launch_in_place_of(runtime, scenario, is_request, (struct selection){0}, at, error);
}

bool runtime_replace(struct runtime *runtime, struct scenario *config, struct selection outgoing,
                     nanos *at, struct error *error)
{
    return launch_in_place_of(runtime, config, false, outgoing, at, error);
}
