/* Applies what has changed in the daemon's config, and leaves the rest running. */
#include <stdlib.h>

#include "io/file/spool.h"
#include "runtime/runtime_private.h"
#include "util/log.h"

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

static struct live_output *find_output(struct runtime *runtime, const char *name)
{
    for (size_t i = 0; i < runtime->output_count; i++)
        if (strcmp(runtime->outputs[i].spec->name, name) == 0)
            return &runtime->outputs[i];
    return NULL;
}

static bool uses(const struct source *plan, const struct output_spec *spec)
{
    for (size_t i = 0; plan && i < plan->output_count; i++)
        if (plan->outputs[i] == spec)
            return true;
    return false;
}

static bool check_replaceable(const struct runtime *runtime, const struct live_output *live,
                              struct error *error)
{
    for (size_t i = 0; i < runtime->source_count; i++)
        if (!runtime->sources[i]->is_configured && uses(runtime->sources[i]->plan, live->spec))
            return fail_input(error,
                              "the output \"%s\" has changed, but \"%s\", which a client started, "
                              "uses it; stop that first",
                              live->spec->name, runtime->sources[i]->name);
    return true;
}

/* Points the config's sources at the outputs that are open already, and takes those out of it. */
static bool keep_open_outputs(struct runtime *runtime, struct scenario *config, struct error *error)
{
    bool valid = true;
    size_t remaining = 0;
    for (size_t i = 0; i < runtime->output_count; i++)
        runtime->outputs[i].is_kept = false;
    for (size_t i = 0; i < config->output_count; i++) {
        struct output_spec *spec = config->outputs[i];
        struct live_output *live = find_output(runtime, spec->name);
        if (!live || live->is_temporary || !json_equal(live->spec->json, spec->json)) {
            valid = valid && (!live || check_replaceable(runtime, live, error));
            config->outputs[remaining++] = spec;
            continue;
        }
        live->is_kept = true;
        for (size_t j = 0; j < config->source_count; j++)
            for (size_t k = 0; k < config->sources[j]->output_count; k++)
                if (config->sources[j]->outputs[k] == spec)
                    config->sources[j]->outputs[k] = live->spec;
        output_spec_free(spec);
    }
    config->output_count = remaining;
    if (valid && runtime->output_count + remaining > LIMIT_OUTPUTS)
        return fail_input(
            error,
            "the old and the new outputs together are over the limit of %d; change fewer at a time",
            LIMIT_OUTPUTS);
    return valid;
}

static bool is_failed_file(const struct live_output *live)
{
    return !live->spec->kind->is_network && output_has_failed(live->output);
}

/* A kept file that has failed, as on a full disk, gets another try. */
static bool recover_files(struct runtime *runtime, struct error *error)
{
    for (size_t i = 0; i < runtime->output_count; i++) {
        struct live_output *live = &runtime->outputs[i];
        if (!live->is_kept || !is_failed_file(live))
            continue;
        if (!spool_recover(live->output, error))
            return false;
        live->failure_told = false;
        log_info("the output \"%s\" works again", live->spec->name);
    }
    return true;
}

/* It ended for want of an output, and not for a fault in what it replays. */
static bool is_stranded(const struct runtime *runtime, const struct live_source *source)
{
    return source_state(runtime, source) == STATE_FAILED &&
           !json_object_get(source->details, "error");
}

/* Takes the sources that have not changed out of the config, and lists the others that must stop.
 */
static struct selection find_changes(struct runtime *runtime, struct scenario *config,
                                     const json_t *definitions)
{
    struct selection outgoing = runtime_select(runtime, NULL);
    for (size_t i = 0; i < outgoing.count; i++)
        outgoing.sources[i]->is_outgoing = outgoing.sources[i]->is_configured;
    size_t remaining = 0;
    for (size_t i = 0; i < config->source_count; i++) {
        struct source *source = config->sources[i];
        bool is_same = json_equal(json_object_get(runtime->definitions, source->name),
                                  json_object_get(definitions, source->name));
        for (size_t j = 0; j < config->output_count; j++)
            is_same = is_same && !uses(source, config->outputs[j]);
        struct live_source *live = is_same ? sources_find(runtime, source->name) : NULL;
        if (live && !is_stranded(runtime, live)) {
            live->is_outgoing = false;
            source_free(source);
        } else {
            config->sources[remaining++] = source;
        }
    }
    config->source_count = remaining;
    remaining = 0;
    for (size_t i = 0; i < outgoing.count; i++)
        if (outgoing.sources[i]->is_outgoing && outgoing.sources[i]->plan)
            outgoing.sources[remaining++] = outgoing.sources[i];
    outgoing.count = remaining;
    return outgoing;
}

/* Those that the config no longer has close after their last source. */
static void retire_outputs(struct runtime *runtime, size_t old_count)
{
    bool frees_a_link = false;
    for (size_t i = 0; i < runtime->output_count; i++) {
        struct live_output *live = &runtime->outputs[i];
        frees_a_link |= i < old_count && !live->is_kept && live->spec->kind->has_returned;
        live->is_temporary |= i < old_count && !live->is_kept;
    }
    size_t new_count = runtime->output_count - old_count;
    outputs_close_unused(runtime);
    /* While the old one held its queues, a new one on that interface had to take a slower way. */
    struct error error;
    for (size_t i = runtime->output_count - new_count; frees_a_link && i < runtime->output_count;
         i++)
        if (runtime->outputs[i].spec->kind->falls_back &&
            runtime->outputs[i].spec->kind->falls_back(runtime->outputs[i].output) &&
            !outputs_reopen(runtime, &runtime->outputs[i], &error))
            log_warning("%s", error.text);
}

static void adopt_settings(struct runtime *runtime, const struct scenario *config)
{
    runtime->seed = config->seed;
    free(runtime->directory);
    runtime->directory =
        *config->daemon.directory ? must_copy_text(config->daemon.directory) : NULL;
    if (config->receive != runtime->receive && !json_equal(config->receive, runtime->receive))
        log_warning("the change to \"receive\" needs a restart");
}

void runtime_set_config_loader(struct runtime *runtime, config_loader *load, void *context)
{
    runtime->load_config = load;
    runtime->loader_context = context;
}

static json_t *describe_reload(const struct runtime *runtime, nanos at, json_t *started,
                               json_t *stopped)
{
    return json_pack("{sf so so}", "at", nanos_to_seconds(runtime_date(runtime, at)), "sources",
                     started, "stopped", stopped);
}

static json_t *reload_without_config(struct runtime *runtime, struct error *error)
{
    bool has_failed_file = false;
    for (size_t i = 0; i < runtime->output_count; i++) {
        struct live_output *live = &runtime->outputs[i];
        live->is_kept = !live->is_temporary;
        has_failed_file |= live->is_kept && is_failed_file(live);
    }
    if (!has_failed_file)
        error_set(error, STATUS_FAILED,
                  "the daemon has no config file to read again; start it with -c FILE");
    return has_failed_file && recover_files(runtime, error)
               ? describe_reload(runtime, runtime_now(runtime), json_array(), json_array())
               : NULL;
}

json_t *runtime_reload(struct runtime *runtime, struct error *error)
{
    outputs_watch(runtime);
    runtime_reap(runtime);
    if (!runtime->load_config)
        return reload_without_config(runtime, error);
    struct scenario config;
    if (!runtime->load_config(runtime->loader_context, runtime->seed, &config, error)) {
        error->place[0] = error->pointer[0] =
            '\0'; /* they point into the file, which the text names */
        return NULL;
    }
    json_t *definitions = reload_definitions(&config);
    json_t *result = NULL;
    size_t old_count = runtime->output_count;
    if (keep_open_outputs(runtime, &config, error) && recover_files(runtime, error)) {
        struct selection outgoing = find_changes(runtime, &config, definitions);
        json_t *started = json_array();
        for (size_t i = 0; i < config.source_count; i++)
            json_array_append_new(started, json_string(config.sources[i]->name));
        nanos at = 0;
        if (runtime_replace(runtime, &config, outgoing, &at, error)) {
            retire_outputs(runtime, old_count);
            adopt_settings(runtime, &config);
            json_decref(runtime->definitions);
            runtime->definitions = json_incref(definitions);
            result = describe_reload(runtime, at, json_incref(started), selection_names(outgoing));
        }
        for (size_t i = 0; i < runtime->source_count; i++)
            runtime->sources[i]->is_outgoing = false;
        json_decref(started);
        free(outgoing.sources);
    }
    json_decref(definitions);
    scenario_free(&config);
    return result;
}
