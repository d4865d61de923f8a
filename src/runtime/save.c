/* Writes what clients have started and changed to the state file. */
#include <stdlib.h>

#include "report/report.h"
#include "runtime/runtime_private.h"
#include "scenario/paths.h"
#include "util/file_replace.h"
#include "util/json_text.h"
#include "util/log.h"
#include "util/task.h"

static nanos planned_end(const struct live_source *source)
{
    for (unsigned i = 0; i < source->workers->count; i++)
        if (source->parts[i].stream)
            return source->parts[i].stream->end;
    return NEVER;
}

static json_t *date_of(const struct live_source *source, nanos time)
{
    return time == NEVER ? NULL
                         : json_real(nanos_to_seconds(workers_date(source->workers, 0)) +
                                     nanos_to_seconds(time));
}

static json_t *describe_started(const struct live_source *source)
{
    json_t *keys = dump_source(source);
    report_set(keys, "seed", json_integer((json_int_t)source->plan->seed));
    if (source->plan->packets != NO_LIMIT)
        report_set(
            keys, "packets",
            json_integer((json_int_t)count_since(source->plan->packets, source_scheduled(source))));
    return json_pack("{so so so*}", "source", keys, "starts_at", date_of(source, source->start),
                     "ends_at", date_of(source, planned_end(source)));
}

/* NULL where it is as the config has it, or has run its course. */
static json_t *describe_configured(const struct runtime *runtime, const struct live_source *source)
{
    const struct source *plan = source->plan;
    /* A client can have its name only once it has ended, and it must not come back then. */
    bool is_stopped = source->ending == STATE_STOPPED || !source->is_configured;
    json_t *keys = reload_configured_keys(runtime, source->name);
    bool is_changed = source_is_live(source) &&
                      (source->is_restored || source->count != plan->count ||
                       source->factor != plan->factor || source->paused != plan->starts_paused);
    if (!keys || !(is_stopped || is_changed))
        return NULL;
    return json_pack("{ss sO sI sf sb sb}", "name", source->name, "source", keys, "count",
                     (json_int_t)source->count, "factor", source->factor, "paused", source->paused,
                     "stopped", is_stopped);
}

static json_t *describe_state(const struct runtime *runtime, bool *counts_packets)
{
    struct json_text started = {0};
    struct json_text configured = {0};
    for (size_t i = 0; i < runtime->sources.count; i++) {
        const struct live_source *source = runtime->sources.each[i];
        json_t *entry = NULL;
        if (!source->is_configured && source_is_sending(source)) {
            json_text_add_item(&started, describe_started(source));
            *counts_packets |= source->plan->packets != NO_LIMIT && !source->paused;
        } else if ((entry = describe_configured(runtime, source))) {
            json_text_add_item(&configured, entry);
        }
        task_yield(MEANWHILE_QUERIES);
    }
    json_t *outputs = json_object();
    for (size_t i = 0; i < runtime->outputs.count; i++) {
        const struct live_output *live = &runtime->outputs.each[i];
        if (live->is_temporary && !live->is_closing && !live->spec->kind->is_network)
            report_set(outputs, live->spec->name, paths_resolve_output(live->spec));
    }
    return json_pack("{si so so so so}", "version", STATE_VERSION, "outputs", outputs, "started",
                     json_text_end_list(&started), "configured", json_text_end_list(&configured),
                     "failures", json_deep_copy(runtime->state->failures));
}

bool save_state(struct runtime *runtime, struct error *error)
{
    struct state_file *state = runtime->state;
    uint64_t changes = state->changes;
    bool counts_packets = false;
    struct json_text text = {0};
    state->has_new_failures = false;
    json_t *all = describe_state(runtime, &counts_packets);
    task_leave(MEANWHILE_QUERIES);
    json_text_write(&text, all);
    json_text_add(&text, "\n", 1);
    bool is_saved = file_replace_durably(state->path, text.bytes, text.length, error);
    json_decref(all);
    free(text.bytes);
    task_enter();
    if (!is_saved && !state->has_failed)
        log_warning("the state is not being kept: %s", error->text);
    else if (is_saved && state->has_failed)
        log_info("the state is being kept again");
    state->has_failed = !is_saved;
    state->changes_saved = is_saved ? changes : state->changes_saved;
    state->starts_saved = runtime->sources.started_count;
    state->live_saved = runtime->sources.live_count;
    state->next_save =
        counts_packets || !is_saved ? workers_now(&runtime->workers) + SAVE_INTERVAL : NEVER;
    return is_saved;
}

void save_state_if_outdated(struct runtime *runtime)
{
    const struct state_file *state = runtime->state;
    if (state && !workers_have_halted(&runtime->workers) &&
        (state->has_new_failures || state->starts_saved != runtime->sources.started_count ||
         state->live_saved != runtime->sources.live_count ||
         state->next_save <= workers_now(&runtime->workers)))
        save_state(runtime, &(struct error){0});
}

bool runtime_keep_change(struct runtime *runtime, struct error *error)
{
    if (!runtime->state)
        return true;
    /* Changes that wait for the lock together share one write. */
    uint64_t change = ++runtime->state->changes;
    task_lock();
    bool is_kept = runtime->state->changes_saved >= change ||
                   (workers_have_halted(&runtime->workers) ? fail_running(error, SHUTTING_DOWN)
                                                           : save_state(runtime, error));
    change_end(runtime);
    if (!is_kept)
        error_prefix(error, "the change was made, but a restart may lose it");
    return is_kept;
}
