/* The runtime's record of every source that has started, by name. */
#include <fnmatch.h>
#include <stdlib.h>

#include "io/socket/http_client.h"
#include "runtime/runtime_private.h"
#include "util/log.h"

struct live_source *sources_find(const struct runtime *runtime, const char *name)
{
    json_t *position = json_object_get(runtime->positions, name);
    return position ? runtime->sources[json_integer_value(position)] : NULL;
}

static struct totals lifetime_totals(const struct runtime *runtime,
                                     const struct live_source *source)
{
    struct totals totals = {0};
    for (unsigned i = 0; i < runtime->worker_count; i++)
        totals_add_tally(&totals, &source->tallies[i].tally);
    return totals;
}

static uint64_t less(uint64_t total, uint64_t part)
{
    return total > part ? total - part : 0;
}

struct totals source_totals(const struct runtime *runtime, const struct live_source *source)
{
    struct totals all = lifetime_totals(runtime, source);
    const struct totals *earlier = &source->earlier;
    return (struct totals){
        less(all.packets, earlier->packets),   less(all.bytes, earlier->bytes),
        less(all.dropped, earlier->dropped),   less(all.skipped, earlier->skipped),
        less(all.impaired, earlier->impaired), less(all.link_down, earlier->link_down)};
}

static double lifetime_lateness(const struct runtime *runtime, const struct live_source *source)
{
    double sum = 0;
    for (unsigned i = 0; i < runtime->worker_count; i++)
        sum += tally_lateness(&source->tallies[i].tally);
    return sum;
}

double source_lateness(const struct runtime *runtime, const struct live_source *source)
{
    return (lifetime_lateness(runtime, source) - source->earlier_lateness) / 1e9;
}

struct live_source *sources_claim(struct runtime *runtime, const char *name)
{
    struct live_source *source = sources_find(runtime, name);
    if (source) {
        if (source->plan)
            source_release(runtime, source, STATE_FINISHED);
        receiving_retire(runtime, source);
        source->earlier = lifetime_totals(runtime, source);
        source->earlier_lateness = lifetime_lateness(runtime, source);
        receiving_prepare(runtime, source);
        return source;
    }
    source = must_allocate(1, sizeof *source);
    source->name = must_copy_text(name);
    source->position = runtime->source_count;
    source->tallies = must_bulk_allocate(runtime->worker_count * sizeof *source->tallies);
    json_object_set_new_nocheck(runtime->positions, name,
                                json_integer((json_int_t)runtime->source_count));
    runtime->sources = must_reserve(runtime->sources, &runtime->source_capacity,
                                    runtime->source_count + 1, sizeof(struct live_source *));
    runtime->sources[runtime->source_count++] = source;
    receiving_prepare(runtime, source);
    return source;
}

static bool mark_stamp(struct runtime *runtime, uint32_t id)
{
    uint8_t bit = (uint8_t)(1 << id % 8);
    bool was_free = !(runtime->stamps_used[id / 8] & bit);
    runtime->stamps_used[id / 8] |= bit;
    runtime->stamps_used_count += was_free;
    return was_free;
}

uint32_t sources_take_stamp(struct runtime *runtime, uint64_t key)
{
    if (!runtime->stamps_used || runtime->stamps_used_count > STAMP_SOURCES / 2) {
        free(runtime->stamps_used);
        runtime->stamps_used = must_allocate(STAMP_SOURCES / 8, 1);
        runtime->stamps_used_count = 0;
        for (size_t i = 0; i < runtime->source_count; i++)
            if (runtime->sources[i]->plan)
                mark_stamp(runtime, runtime->sources[i]->stamp_source);
    }
    /* The id comes from the key, so that a file repeats; a name that is used again gets a new one.
     */
    uint32_t id = (uint32_t)(random_key(key, PURPOSE_IDENTITY) >> 40);
    for (uint64_t attempt = 0; !mark_stamp(runtime, id); attempt++)
        id = (uint32_t)(random_key(key + runtime->started_count, attempt) >> 40);
    return id;
}

bool source_is_live(const struct runtime *runtime, const struct live_source *source)
{
    for (unsigned i = 0; source->parts && i < runtime->worker_count; i++)
        if (source->parts[i].stream && !atomic_load(&source->parts[i].stream->finished))
            return true;
    return false;
}

static bool has_lost_every_output(const struct runtime *runtime, const struct live_source *source)
{
    if (!runtime_failure(runtime))
        return false;

    /* It has no part at all where other shards have its copies. */
    const struct part *part = source->parts;
    while (part < source->parts + runtime->worker_count && !part->stream)
        part++;
    if (part == source->parts + runtime->worker_count)
        return false;
    for (const struct route *route = part->routes; route; route = route->also)
        if (!output_has_failed(route->port->output) || output_is_absent(route->port->output))
            return false;
    return true;
}

static const struct error *input_failure(const struct live_source *source)
{
    const struct feed *feed = source->plan->model.feed;
    return feed ? feed->ops->failure(feed) : NULL;
}

void source_add_details(const struct live_source *source, json_t *report)
{
    if (source->details)
        json_object_update(report, source->details);
    if (source->plan && source->plan->http)
        json_object_set_new(report, "http",
                            http_client_describe(source->plan->http, source->lists_histograms));
    if (!source->has_feed || !source->plan || source->is_elsewhere)
        return;
    source->plan->model.feed->ops->describe(source->plan->model.feed, report);
    if (input_failure(source))
        json_object_set_new(report, "error", json_string(input_failure(source)->text));
}

enum source_state source_state(const struct runtime *runtime, const struct live_source *source)
{
    if (!source->plan)
        return source->ending;
    if (has_lost_every_output(runtime, source))
        return STATE_FAILED;
    if (!source_is_live(runtime, source))
        return input_failure(source) ? STATE_FAILED : STATE_FINISHED;
    if (source->paused)
        return STATE_PAUSED;
    return source->is_delayed && runtime_now(runtime) < source->start ? STATE_WAITING
                                                                      : STATE_RUNNING;
}

void parts_free(struct part *parts, unsigned count)
{
    for (unsigned i = 0; parts && i < count; i++) {
        stream_free(parts[i].stream);
        free(parts[i].routes);
    }
    free(parts);
}

void source_release(struct runtime *runtime, struct live_source *source, enum source_state ending)
{
    source->ending =
        has_lost_every_output(runtime, source) || input_failure(source) ? STATE_FAILED : ending;
    if (input_failure(source) && runtime->settings.is_daemon)
        log_warning("\"%s\" has failed: %s", source->name, input_failure(source)->text);
    else if (input_failure(source))
        runtime->input_failure = *input_failure(source);
    if (source->plan->http)
        http_client_stop(source->plan->http);
    if (source->has_feed || source->plan->http) {
        json_t *details = json_object();
        source_add_details(source, details);
        source->details = details;
    }
    for (size_t i = 0; i < source->plan->output_count; i++)
        outputs_find(runtime, source->plan->outputs[i])->users--;
    receiving_note_end(runtime, source);
    parts_free(source->parts, runtime->worker_count);
    source_free(source->plan);
    source->parts = NULL;
    source->plan = NULL;
    source->ended = runtime_now(runtime);
    runtime->live_count--;
    observer_check(runtime, source);
}

void sources_free(struct runtime *runtime)
{
    for (size_t i = 0; i < runtime->source_count; i++) {
        struct live_source *source = runtime->sources[i];
        parts_free(source->parts, runtime->worker_count);
        source_free(source->plan);
        bulk_free(source->tallies, runtime->worker_count * sizeof *source->tallies);
        json_decref(source->details);
        free(source->numbered);
        send_log_release(source->log);
        free(source->name);
        free(source);
    }
    free(runtime->sources);
    free(runtime->stamps_used);
    json_decref(runtime->positions);
}

struct selection runtime_select(struct runtime *runtime, const char *pattern)
{
    /* A name stands for itself first, even one with a * in it. */
    struct live_source *exact = pattern ? sources_find(runtime, pattern) : NULL;
    struct selection selection = {
        must_allocate(exact ? 1 : runtime->source_count, sizeof(struct live_source *)), 0,
        !pattern};
    if (exact)
        selection.sources[selection.count++] = exact;
    for (size_t i = 0; !exact && i < runtime->source_count; i++)
        if (!pattern || fnmatch(pattern, runtime->sources[i]->name, 0) == 0)
            selection.sources[selection.count++] = runtime->sources[i];
    return selection;
}

json_t *selection_names(struct selection selection)
{
    json_t *names = json_array();
    for (size_t i = 0; i < selection.count; i++)
        json_array_append_new(names, json_string_nocheck(selection.sources[i]->name));
    return names;
}
