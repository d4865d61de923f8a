/* The runtime's open outputs. */
#include <stdlib.h>

#include "runtime/kept_ports.h"
#include "runtime/next_hops.h"
#include "runtime/runtime_private.h"
#include "util/log.h"

struct live_output *outputs_find(struct runtime *runtime, const struct output_spec *spec)
{
    struct live_output *live = runtime->outputs;
    while (live->spec != spec)
        live++;
    return live;
}

static bool is_used(const struct scenario *scenario, const struct output_spec *spec)
{
    for (size_t i = 0; i < scenario->source_count; i++)
        for (size_t j = 0; j < scenario->sources[i]->output_count; j++)
            if (scenario->sources[i]->outputs[j] == spec)
                return true;
    return false;
}

static bool check_standard_output(const struct runtime *runtime, const struct output_spec *spec,
                                  struct error *error)
{
    for (size_t i = 0; i < runtime->output_count; i++)
        if (output_spec_is_standard_output(spec) &&
            output_spec_is_standard_output(runtime->outputs[i].spec))
            return fail_input(error,
                              "two outputs cannot share standard output; name a file for one");
    return true;
}

/* A daemon's report may be weeks away, and a slower back end should be known of at once. */
static void tell_backend(const struct output *output)
{
    json_t *facts = json_object();
    if (output->spec->kind->describe)
        output->spec->kind->describe(output, facts);
    const char *backend = json_string_value(json_object_get(facts, "backend"));
    const char *reason = json_string_value(json_object_get(facts, "reason"));
    const char *mode = json_string_value(json_object_get(facts, "mode"));
    if (backend && reason)
        log_info("%s uses the %s%s%s back end: %s", output->spec->target, backend, mode ? " " : "",
                 mode ? mode : "", reason);
    json_decref(facts);
}

bool outputs_open(struct runtime *runtime, struct scenario *scenario, bool is_request,
                  struct error *error)
{
    struct output_settings settings = {
        .threads = runtime->worker_count,
        .realtime = runtime->pace != PACE_VIRTUAL,
        .is_lasting = runtime->settings.is_daemon,
        .waits_for_link = runtime->settings.is_daemon && !runtime->is_running,
        .lists_histograms = runtime->settings.lists_histograms,
        .confined = is_request,
        .never_overwrite = runtime->settings.is_daemon || runtime->settings.numbers_files,
    };
    bool keeps_all = runtime->settings.is_daemon && !is_request; /* for the sources to come */
    for (size_t i = 0; i < scenario->output_count; i++) {
        struct output_spec *spec = scenario->outputs[i];
        if (!keeps_all && !is_used(scenario, spec)) {
            log_warning("no source uses the output \"%s\", so it is left alone", spec->name);
            continue;
        }
        struct output *output = kept_ports_take_output(runtime->settings.kept_ports, spec);
        if (!output && check_standard_output(runtime, spec, error))
            output = output_open(spec, &settings, error);
        if (!output)
            return false;
        if (runtime->settings.is_daemon && spec->kind->is_network)
            tell_backend(output);
        runtime->outputs[runtime->output_count++] =
            (struct live_output){.spec = spec, .output = output, .is_temporary = is_request};
        scenario->outputs[i] = NULL;
    }
    return true;
}

static void close_output(struct live_output *live)
{
    output_close(live->output);
    output_spec_free(live->spec);
}

void outputs_abandon(struct runtime *runtime, size_t first)
{
    while (runtime->output_count > first) {
        struct live_output *live = &runtime->outputs[--runtime->output_count];
        kept_ports_put_output(runtime->settings.kept_ports, live->output, live->spec);
    }
}

static void forget_ports(struct worker *worker, void *argument, UNUSED nanos at)
{
    const struct output *output = argument;
    if (worker->index < output->port_count)
        sender_remove_port(&worker->pump.sender, output->ports[worker->index]);
}

static bool tell_failure(struct live_output *live)
{
    bool is_news = output_has_failed(live->output) && !live->failure_told;
    if (is_news && !live->output->is_waiting)
        log_warning("the output \"%s\" has failed: %s", live->spec->name,
                    live->output->failure.text);
    live->failure_told |= is_news;
    return is_news;
}

void outputs_close_unused(struct runtime *runtime)
{
    size_t kept = 0;
    for (size_t i = 0; i < runtime->output_count; i++) {
        struct live_output *live = &runtime->outputs[i];
        if (!live->is_temporary || live->users > 0) {
            runtime->outputs[kept++] = *live;
            continue;
        }
        runtime_call(runtime, forget_ports, live->output);
        output_drain(live->output);
        tell_failure(live);
        close_output(live);
    }
    runtime->output_count = kept;
}

static void stop_stranded_sources(struct runtime *runtime)
{
    struct selection stranded = runtime_select(runtime, NULL);
    size_t count = 0;
    for (size_t i = 0; i < stranded.count; i++)
        if (stranded.sources[i]->plan && source_state(runtime, stranded.sources[i]) == STATE_FAILED)
            stranded.sources[count++] = stranded.sources[i];
    stranded.count = count;
    nanos at;
    runtime_stop(runtime, stranded, &at);
    free(stranded.sources);
}

void outputs_watch(struct runtime *runtime)
{
    bool has_news = false;
    for (size_t i = 0; i < runtime->output_count; i++) {
        struct live_output *live = &runtime->outputs[i];
        if (live->spec->kind->watch)
            live->spec->kind->watch(live->output);
        next_hops_follow(runtime, live->output);
        has_news |= runtime->settings.is_daemon && tell_failure(live);
    }
    if (has_news)
        stop_stranded_sources(runtime);
    outputs_revive(runtime);
}

const struct error *runtime_failure(const struct runtime *runtime)
{
    for (size_t i = 0; i < runtime->output_count; i++)
        if (output_has_failed(runtime->outputs[i].output) &&
            !runtime->outputs[i].output->is_waiting)
            return &runtime->outputs[i].output->failure;
    return runtime->receiver ? receiver_failure(runtime->receiver) : NULL;
}
