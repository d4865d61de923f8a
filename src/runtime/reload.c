/* Applies what has changed in the daemon's config, and leaves the rest running. */
#include <stdlib.h>

#include "io/file/spool.h"
#include "runtime/runtime_private.h"
#include "util/log.h"
#include "util/task.h"

/* All that makes a configured source what it is. */
static json_t *definition_of(const struct source *source, nanos duration)
{
    json_t *outputs = json_array();
    for (size_t i = 0; i < source->output_count; i++)
        json_array_append_new(
            outputs, json_pack("[sO]", source->outputs[i]->name, source->outputs[i]->json));
    return json_pack("[OIIo]", source->json, (json_int_t)source->seed, (json_int_t)duration,
                     outputs);
}

json_t *reload_definitions(const struct scenario *config)
{
    json_t *definitions = json_object();
    for (size_t i = 0; i < config->source_count; i++)
        json_object_set_new_nocheck(definitions, config->sources[i]->name,
                                    definition_of(config->sources[i], config->duration));
    return definitions;
}

json_t *reload_configured_keys(const struct runtime *runtime, const char *name)
{
    return json_array_get(json_object_get(runtime->reload.definitions, name), 0);
}

/* Points the config's sources at the outputs that are open already, and takes those out of it. */
static bool keep_open_outputs(struct runtime *runtime, struct scenario *config, struct error *error)
{
    bool valid = true;
    size_t remaining = 0;
    for (size_t i = 0; i < runtime->outputs.count; i++)
        runtime->outputs.each[i].is_outgoing = !runtime->outputs.each[i].is_temporary;
    for (size_t i = 0; i < config->output_count; i++) {
        struct output_spec *spec = config->outputs[i];
        struct live_output *live = outputs_find_named(&runtime->outputs, spec->name);
        if (!live || live->is_temporary || !json_equal(live->spec->json, spec->json)) {
            valid = valid && launch_may_replace(runtime, spec, error);
            config->outputs[remaining++] = spec;
            continue;
        }
        live->is_outgoing = false;
        for (size_t j = 0; j < config->source_count; j++)
            for (size_t k = 0; k < config->sources[j]->output_count; k++)
                if (config->sources[j]->outputs[k] == spec)
                    config->sources[j]->outputs[k] = live->spec;
        output_spec_free(spec);
    }
    config->output_count = remaining;
    return valid;
}

static bool is_failed_file(const struct live_output *live)
{
    return !live->is_temporary && !live->is_outgoing && !live->spec->kind->is_network &&
           output_has_failed(live->output);
}

/* A file that has failed, as on a full disk, gets another try. */
static bool recover_files(struct runtime *runtime, struct error *error)
{
    for (size_t i = 0; i < runtime->outputs.count && !workers_have_halted(&runtime->workers); i++) {
        struct live_output *live = &runtime->outputs.each[i];
        struct output *output = live->output;
        if (!is_failed_file(live))
            continue;
        live->is_reopening = true;
        task_leave(MEANWHILE_CHANGES);
        bool has_recovered = spool_recover(output, error);
        task_enter();
        live = outputs_find(&runtime->outputs, output->spec);
        i = (size_t)(live - runtime->outputs.each);
        live->is_reopening = false;
        if (!has_recovered)
            return false;
        if (workers_have_halted(&runtime->workers))
            break;
        output_clear_failure(output);
        live->failure_told = false;
        log_info("the output \"%s\" works again", live->spec->name);
    }
    return !workers_have_halted(&runtime->workers) || fail_running(error, SHUTTING_DOWN);
}

static bool is_unchanged(const struct runtime *runtime, const struct scenario *config,
                         const struct source *source, const json_t *definitions)
{
    for (size_t i = 0; i < config->output_count; i++)
        if (source_uses(source, config->outputs[i]))
            return false;
    return json_equal(json_object_get(runtime->reload.definitions, source->name),
                      json_object_get(definitions, source->name));
}

/* Takes the sources that have not changed out of the config, and marks the others that must stop.
 * One that ended for want of an output starts again. */
static void find_changes(struct runtime *runtime, struct scenario *config,
                         const json_t *definitions)
{
    const struct sources *sources = &runtime->sources;
    for (size_t i = 0; i < sources->count; i++)
        sources->each[i]->is_outgoing = sources->each[i]->is_configured;
    size_t remaining = 0;
    for (size_t i = 0; i < config->source_count; i++) {
        struct source *source = config->sources[i];
        struct live_source *live = is_unchanged(runtime, config, source, definitions)
                                       ? sources_find(sources, source->name)
                                       : NULL;
        if (live && (sources_state(sources, live) != STATE_FAILED || live->input_failed)) {
            live->is_outgoing = false;
            source_free(source);
        } else {
            config->sources[remaining++] = source;
        }
        task_yield(MEANWHILE_CHANGES);
    }
    config->source_count = remaining;
}

/* Those that the config no longer has close after their last source. */
static void retire_outputs(struct runtime *runtime, struct output_spec **added, size_t added_count)
{
    bool frees_a_link = false;
    for (size_t i = 0; i < runtime->outputs.count; i++) {
        struct live_output *live = &runtime->outputs.each[i];
        frees_a_link |= live->is_outgoing && live->spec->kind->has_returned;
        live->is_temporary |= live->is_outgoing;
    }
    sources_close_outputs(&runtime->sources);
    /* While the old one held its queues, a new one on that interface had to take a slower way. */
    struct error error;
    for (size_t i = 0; frees_a_link && i < added_count; i++)
        if (added[i]->kind->falls_back &&
            added[i]->kind->falls_back(outputs_find(&runtime->outputs, added[i])->output) &&
            !routes_reopen(&runtime->sources, added[i], &error))
            log_warning("%s", error.text);
}

static void adopt_settings(struct runtime *runtime, const struct scenario *config)
{
    const json_t *receive = runtime->ports.names;
    runtime->seed = config->seed;
    free(runtime->directory);
    runtime->directory =
        *config->daemon.directory ? must_copy_text(config->daemon.directory) : NULL;
    if (config->receive != receive && !json_equal(config->receive, receive))
        log_warning("the change to \"receive\" needs a restart");
}

void runtime_set_config_loader(struct runtime *runtime, config_loader *load, void *context)
{
    runtime->reload.load = load;
    runtime->reload.context = context;
}

static json_t *describe_reload(const struct runtime *runtime, nanos at, json_t *started,
                               json_t *stopped)
{
    return json_pack("{sf so so}", "at", nanos_to_seconds(workers_date(&runtime->workers, at)),
                     "sources", started, "stopped", stopped);
}

static json_t *reload_without_config(struct runtime *runtime, struct error *error)
{
    bool has_failed_file = false;
    for (size_t i = 0; i < runtime->outputs.count; i++)
        has_failed_file |= is_failed_file(&runtime->outputs.each[i]);
    if (!has_failed_file)
        error_set(error, STATUS_FAILED,
                  "the daemon has no config file to read again; start it with -c FILE");
    return has_failed_file && recover_files(runtime, error)
               ? describe_reload(runtime, workers_now(&runtime->workers), json_array(),
                                 json_array())
               : NULL;
}

static json_t *apply(struct runtime *runtime, struct scenario *config, const json_t *definitions,
                     struct error *error)
{
    if (!keep_open_outputs(runtime, config, error) || !recover_files(runtime, error))
        return NULL;
    find_changes(runtime, config, definitions);
    struct output_spec *added[LIMIT_OUTPUTS];
    size_t added_count = config->output_count;
    memcpy(added, config->outputs, added_count * sizeof(struct output_spec *));
    json_t *started = json_array();
    for (size_t i = 0; i < config->source_count; i++) {
        json_array_append_new(started, json_string(config->sources[i]->name));
        task_yield(MEANWHILE_CHANGES);
    }
    nanos at = 0;
    struct selection stopped = {0};
    json_t *result = NULL;
    if (launch(runtime, config, LAUNCH_RELOAD, &at, &stopped, error)) {
        adopt_settings(runtime, config);
        retire_outputs(runtime, added, added_count);
        workers_await_time(&runtime->workers, at);
        result = describe_reload(runtime, at, json_incref(started), selection_names(stopped));
    }
    json_decref(started);
    free(stopped.sources);
    return result;
}

static json_t *reload_config(struct runtime *runtime, struct error *error)
{
    struct scenario config;
    uint64_t seed = runtime->seed;
    task_leave(MEANWHILE_CHANGES);
    bool is_loaded = runtime->reload.load(runtime->reload.context, seed, &config, error);
    json_t *definitions = is_loaded ? reload_definitions(&config) : NULL;
    task_enter();
    if (!is_loaded) {
        *error->place = *error->pointer = '\0'; /* they point into the file, which the text names */
        return NULL;
    }
    json_t *result = apply(runtime, &config, definitions, error);
    json_t *outdated = result ? runtime->reload.definitions : definitions;
    if (result)
        runtime->reload.definitions = definitions;
    task_leave(MEANWHILE_CHANGES);
    json_decref(outdated);
    scenario_free(&config);
    task_enter();
    return result;
}

json_t *runtime_reload(struct runtime *runtime, struct error *error)
{
    while (runtime->reload.is_under_way)
        task_sleep(10 * MILLISECOND);
    runtime->reload.is_under_way = true;
    change_begin(runtime);
    change_follow_ports(runtime);
    json_t *result = runtime->reload.load ? reload_config(runtime, error)
                                          : reload_without_config(runtime, error);
    runtime->reload.is_under_way = false;
    change_end(runtime);
    return result;
}
