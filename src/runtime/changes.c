/* Changes to a running daemon: start, stop, pause and rescale. */
#include <stdlib.h>

#include "runtime/runtime_private.h"

bool runtime_start(struct runtime *runtime, json_t *request, json_t *names, nanos *at,
                   struct error *error)
{
    runtime_reap(runtime);
    outputs_revive(runtime);
    const struct output_spec *open[LIMIT_OUTPUTS];
    size_t lasting = 0; /* from the config or the flags; they go first */
    for (size_t i = 0, last = runtime->output_count; i < runtime->output_count; i++)
        open[runtime->outputs[i].is_temporary ? --last : lasting++] = runtime->outputs[i].spec;
    size_t candidates = lasting ? lasting : runtime->output_count;
    struct scenario_context context = {
        .folder = runtime->directory,
        .needs_sources = true,
        .needs_outputs = true,
        .has_default_seed = true,
        .seed = runtime->seed,
        .is_request = true,
        .open_outputs = open,
        .open_count = runtime->output_count,
        .default_outputs = open,
        .default_count = runtime->outputs_are_flags || candidates == 1 ? candidates : 0,
    };
    struct scenario scenario;
    if (!scenario_read(request, &context, &scenario, error))
        return false;
    for (size_t i = 0; i < scenario.source_count; i++)
        json_array_append_new(names, json_string(scenario.sources[i]->name));
    bool started = runtime_launch(runtime, &scenario, true, at, error);
    scenario_free(&scenario);
    if (started)
        *at = runtime_date(runtime, *at);
    return started;
}

/* A change to the streams of some sources, which each worker makes to its own. */
struct change {
    struct selection selection;
    void (*apply)(struct engine *engine, const struct live_source *source, struct part *part,
                  const struct change *change, nanos at);
    nanos over;
};

static void apply_change(struct worker *worker, void *argument, nanos at)
{
    const struct change *change = argument;
    for (size_t i = 0; i < change->selection.count; i++) {
        const struct live_source *source = change->selection.sources[i];
        if (source->parts && source->parts[worker->index].stream)
            change->apply(&worker->pump.engine, source, &source->parts[worker->index], change, at);
    }
}

static nanos make_change(struct runtime *runtime, struct change change)
{
    return runtime_date(runtime, runtime_call(runtime, apply_change, &change));
}

static void stop_stream(struct engine *engine, UNUSED const struct live_source *source,
                        struct part *part, UNUSED const struct change *change, UNUSED nanos at)
{
    engine_stop(engine, part->stream);
}

nanos runtime_end_sources(struct runtime *runtime, struct selection selection)
{
    for (size_t i = 0; i < selection.count; i++)
        if (selection.sources[i]->plan && !source_is_live(runtime, selection.sources[i]))
            source_release(runtime, selection.sources[i], STATE_FINISHED);
    nanos at = make_change(runtime, (struct change){selection, stop_stream, 0});
    for (size_t i = 0; i < selection.count; i++)
        if (selection.sources[i]->plan)
            source_release(runtime, selection.sources[i], STATE_STOPPED);
    return at;
}

void runtime_stop(struct runtime *runtime, struct selection selection, nanos *at)
{
    *at = runtime_end_sources(runtime, selection);
    outputs_close_unused(runtime);
}

static bool check_any_live(const struct runtime *runtime, struct selection selection,
                           struct error *error)
{
    for (size_t i = 0; i < selection.count; i++)
        if (source_is_live(runtime, selection.sources[i]))
            return true;
    return fail_input(error, "\"%s\" has ended; start it again first",
                      selection.count ? selection.sources[0]->name : "");
}

static void pause_stream(struct engine *engine, const struct live_source *source, struct part *part,
                         UNUSED const struct change *change, nanos at)
{
    engine_pause(engine, part->stream, source->paused, at);
}

bool runtime_pause(struct runtime *runtime, struct selection selection, bool paused, nanos *at,
                   struct error *error)
{
    if (!check_any_live(runtime, selection, error))
        return false;
    for (size_t i = 0; i < selection.count; i++)
        selection.sources[i]->paused = paused;
    *at = make_change(runtime, (struct change){selection, pause_stream, 0});
    for (size_t i = 0; i < selection.count; i++) {
        receiving_note_pause(runtime, selection.sources[i]);
        observer_check(runtime, selection.sources[i]);
    }
    return true;
}

struct target {
    uint32_t count;
    double factor;
    struct load load;
};

static bool factor_for_rate(const struct source *plan, struct rate rate, double *factor,
                            struct error *error)
{
    double arrivals = 0;
    struct rate_basis basis = source_rate_basis(plan);
    if (plan->model.kind->scales_population)
        return fail_input(error, "a %s source has no rate to set; rescale its count or its factor",
                          plan->model.kind->name);
    if (!rate_to_arrivals(rate, &basis, &arrivals, error))
        return false;
    *factor = arrivals / plan->model.mean_rate / plan->model.speed / plan->scale;
    if (plan->profile && plan->profile->mean > 0)
        *factor /= plan->profile->mean;
    return plan->scale > 0 ||
           fail_input(error,
                      "it started with a \"scale\" of 0, which no factor changes; start it again");
}

static bool plan_target(const struct live_source *source, const struct rescale *rescale,
                        double *free_memory, struct target *target, struct error *error)
{
    target->count = rescale->by == RESCALE_COUNT ? rescale->count : source->count;
    target->factor = rescale->by == RESCALE_FACTOR ? rescale->factor : source->factor;
    if (rescale->by == RESCALE_RATE &&
        !factor_for_rate(source->plan, rescale->rate, &target->factor, error))
        return false;
    if (target->count != source->count && source->plan->model.feed &&
        source->plan->model.feed->fixed_count)
        return fail_input(
            error,
            "its capture is streamed, so its clones are fixed; start it with \"preload\": true");
    target->load = source_load(source->plan, target->count, target->factor);
    double added =
        target->load.copies > source->copies_made ? target->load.copies - source->copies_made : 0;
    if (added > 0 && *free_memory < 0)
        *free_memory = memory_available();
    if (!source_load_fits(source->plan, target->load, added, *free_memory, error))
        return false;
    *free_memory -= added > 0 ? source_memory(source->plan, added) : 0;
    return true;
}

static bool make_more_copies(const struct runtime *runtime, struct live_source *source,
                             uint32_t copies, struct error *error)
{
    for (unsigned i = 0; i < runtime->worker_count && copies > source->copies_made; i++)
        if (source->parts[i].stream &&
            !stream_make_copies(source->parts[i].stream, source->copies_made, copies,
                                &source->parts[i].more))
            return fail_running(error, "there is not enough memory for %u copies", copies);
    return true;
}

static void discard_more_copies(const struct runtime *runtime, struct selection selection)
{
    for (size_t i = 0; i < selection.count; i++) {
        for (unsigned j = 0; selection.sources[i]->parts && j < runtime->worker_count; j++) {
            copies_free(selection.sources[i]->parts[j].more);
            selection.sources[i]->parts[j].more = NULL;
        }
    }
}

static void rescale_stream(struct engine *engine, const struct live_source *source,
                           struct part *part, const struct change *change, nanos at)
{
    engine_rescale(engine, part->stream, source->load, part->more, at, change->over);
    part->more = NULL;
}

bool runtime_rescale(struct runtime *runtime, struct selection selection,
                     const struct rescale *rescale, nanos *at, struct error *error)
{
    struct target *targets = must_allocate(selection.count, sizeof *targets);
    double free_memory = -1; /* not yet asked for */
    bool valid = check_any_live(runtime, selection, error);
    for (size_t i = 0; valid && i < selection.count; i++) {
        struct live_source *source = selection.sources[i];
        valid = !source->plan ||
                (plan_target(source, rescale, &free_memory, &targets[i], error) &&
                 make_more_copies(runtime, source, (uint32_t)targets[i].load.copies, error));
        if (!valid)
            error_prefix(error, "%s", source->name);
    }
    for (size_t i = 0; valid && i < selection.count; i++) {
        struct live_source *source = selection.sources[i];
        if (!source->plan)
            continue;
        source->count = targets[i].count;
        source->factor = targets[i].factor;
        source->load = targets[i].load;
        if (source->load.copies > source->copies_made)
            source->copies_made = (uint32_t)source->load.copies;
        ports_answer_for(runtime, source->plan, source->copies_made);
    }
    if (valid)
        *at = make_change(runtime, (struct change){selection, rescale_stream, rescale->over});
    else
        discard_more_copies(runtime, selection);
    free(targets);
    return valid;
}
