#include "runtime/outputs.h"

#include <assert.h>
#include <stdlib.h>

#include "runtime/kept_ports.h"
#include "util/log.h"
#include "util/task.h"
#include "util/thread.h"

struct live_output *outputs_find(const struct outputs *outputs, const struct output_spec *spec)
{
    for (size_t i = 0; i < outputs->count; i++)
        if (outputs->each[i].spec == spec)
            return (struct live_output *)&outputs->each[i];
    return NULL;
}

struct live_output *outputs_find_named(const struct outputs *outputs, const char *name)
{
    for (size_t i = 0; i < outputs->count; i++)
        if (!outputs->each[i].is_closing && strcmp(outputs->each[i].spec->name, name) == 0)
            return (struct live_output *)&outputs->each[i];
    return NULL;
}

static bool check_standard_output(const struct outputs *outputs, const struct output_spec *spec,
                                  struct error *error)
{
    for (size_t i = 0; i < outputs->count; i++)
        if (output_spec_is_standard_output(spec) &&
            output_spec_is_standard_output(outputs->each[i].spec))
            return fail_input(error,
                              "two outputs cannot share standard output; name a file for one");
    return true;
}

bool outputs_can_add(const struct outputs *outputs, const struct outputs *added,
                     struct error *error)
{
    for (const struct live_output *live = added->each; live < added->each + added->count; live++) {
        if (!check_standard_output(outputs, live->spec, error))
            return false;
        if (live->is_temporary && outputs_find_named(outputs, live->spec->name))
            return fail_input(
                error, "a reload has just added an output called \"%s\"; choose another name",
                live->spec->name);
    }
    return outputs->count + added->count <= LIMIT_OUTPUTS ||
           fail_input(error,
                      "the old and the new outputs together are over the limit of %d; change "
                      "fewer at a time",
                      LIMIT_OUTPUTS);
}

/* A daemon's report may be weeks away, and a slower back end should be known of at once. */
static void tell_backend(const struct output *output)
{
    json_t *facts = json_object();
    output->spec->kind->describe(output, facts);
    const char *backend = json_string_value(json_object_get(facts, "backend"));
    const char *reason = json_string_value(json_object_get(facts, "reason"));
    const char *mode = json_string_value(json_object_get(facts, "mode"));
    if (backend && reason)
        log_info("%s uses the %s%s%s back end: %s", output->spec->target, backend, mode ? " " : "",
                 mode ? mode : "", reason);
    json_decref(facts);
}

bool outputs_open(struct outputs *opened, struct scenario *scenario,
                  const struct output_settings *settings, struct kept_ports *kept,
                  struct error *error)
{
    bool keeps_all = settings->is_lasting && !settings->confined; /* for the sources to come */
    for (size_t i = 0; i < scenario->output_count; i++) {
        struct output_spec *spec = scenario->outputs[i];
        if (!keeps_all && !scenario_uses(scenario, spec)) {
            log_warning("no source uses the output \"%s\", so it is left alone", spec->name);
            continue;
        }
        struct output *output = kept_ports_take_output(kept, spec);
        if (!output && check_standard_output(opened, spec, error))
            output = output_open(spec, settings, error);
        if (!output)
            return false;
        if (settings->is_lasting && spec->kind->is_network && spec->kind->describe)
            tell_backend(output);
        assert(opened->count < LIMIT_OUTPUTS);
        opened->each[opened->count++] = (struct live_output){
            .spec = spec, .output = output, .is_temporary = settings->confined};
        scenario->outputs[i] = NULL;
    }
    return true;
}

void outputs_free(struct outputs *outputs, struct kept_ports *kept)
{
    while (outputs->count > 0) {
        struct live_output *live = &outputs->each[--outputs->count];
        json_decref(live->cleared.socket);
        kept_ports_put_output(kept, live->output, live->spec);
    }
}

bool live_output_tell_failure(struct live_output *live)
{
    bool is_news = output_has_failed(live->output) && !live->failure_told;
    if (is_news && !live->output->is_waiting)
        log_warning("the output \"%s\" has failed: %s", live->spec->name,
                    live->output->failure.text);
    live->failure_told |= is_news;
    return is_news;
}

const struct error *outputs_failure(const struct outputs *outputs)
{
    for (size_t i = 0; i < outputs->count; i++) {
        const struct output *output = outputs->each[i].output;
        if (output_has_failed(output) && !output->is_waiting)
            return &output->failure;
    }
    return NULL;
}

/* Outputs that drain side by side, so that the slowest alone decides how long it takes. */
struct drains {
    struct output *outputs[LIMIT_OUTPUTS];
    size_t count;
};

static void *drain_one(void *output)
{
    output_drain(output);
    return NULL;
}

static void drain_all(const struct drains *drains, enum meanwhile meanwhile)
{
    pthread_t threads[LIMIT_OUTPUTS];
    bool has_thread[LIMIT_OUTPUTS];
    struct error unused;
    task_leave(meanwhile);
    for (size_t i = 1; i < drains->count; i++)
        has_thread[i] = thread_start(&threads[i], "drain", drain_one, drains->outputs[i], &unused);
    for (size_t i = 0; i < drains->count; i++) {
        if (i > 0 && has_thread[i])
            pthread_join(threads[i], NULL);
        else
            output_drain(drains->outputs[i]);
    }
    task_enter();
}

bool outputs_are_closing(const struct outputs *outputs)
{
    for (const struct live_output *live = outputs->each; live < outputs->each + outputs->count;
         live++)
        if (live->is_closing || (live->is_temporary && live->users + live->launches == 0))
            return true;
    return false;
}

/* Another task is writing to it. */
static bool is_busy(const struct live_output *live)
{
    return live->is_closing || (live->is_reopening && !live->spec->kind->is_network);
}

void outputs_drain(struct outputs *outputs, nanos latest)
{
    struct drains now = {0};
    struct drains later = {0};
    for (struct live_output *live = outputs->each; live < outputs->each + outputs->count; live++) {
        struct drains *drains = is_busy(live) ? &later : &now;
        live->output->drains_until = latest;
        if (!live->is_closing)
            drains->outputs[drains->count++] = live->output;
    }
    drain_all(&now, MEANWHILE_QUERIES);
    for (size_t i = 0; i < outputs->count;) {
        bool waits = is_busy(&outputs->each[i]);
        if (waits)
            task_sleep(MILLISECOND);
        i = waits ? 0 : i + 1;
    }
    drain_all(&later, MEANWHILE_QUERIES);
}

static void forget_ports(struct worker *worker, void *argument, UNUSED nanos at)
{
    const struct drains *drains = argument;
    for (size_t i = 0; i < drains->count; i++)
        if (worker->index < drains->outputs[i]->port_count)
            sender_remove_port(&worker->pump.sender, drains->outputs[i]->ports[worker->index]);
}

void outputs_close_unused(struct outputs *outputs, struct workers *workers)
{
    struct drains drains = {0};
    for (size_t i = 0; i < outputs->count && !workers_have_halted(workers); i++) {
        struct live_output *live = &outputs->each[i];
        if (live->is_temporary && live->users + live->launches == 0 && !live->is_reopening &&
            !live->is_closing) {
            live->is_closing = true;
            drains.outputs[drains.count++] = live->output;
        }
    }
    if (drains.count == 0)
        return;
    workers_call(workers, forget_ports, &drains);
    drain_all(&drains, MEANWHILE_CHANGES);

    struct outputs closed = {0};
    for (size_t i = 0; i < drains.count; i++) {
        struct live_output *live = outputs_find(outputs, drains.outputs[i]->spec);
        live_output_tell_failure(live);
        closed.each[closed.count++] = *live;
        memmove(live, live + 1, (size_t)(outputs->each + --outputs->count - live) * sizeof *live);
    }
    task_leave(MEANWHILE_CHANGES);
    outputs_free(&closed, NULL);
    task_enter();
}
