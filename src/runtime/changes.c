/* Changes to running sources: stop, pause and rescale. */
#include <stdlib.h>

#include "runtime/runtime_private.h"
#include "util/clock.h"
#include "util/log.h"
#include "util/task.h"

#define TICK (50 * MILLISECOND)

void change_begin(struct runtime *runtime)
{
    task_lock();
    sources_reap(&runtime->sources);
    sources_close_outputs(&runtime->sources);
}

void change_end(struct runtime *runtime)
{
    if (!evtimer_pending(runtime->tick, NULL) && !workers_have_halted(&runtime->workers)) {
        struct timeval interval = clock_timeval(TICK);
        evtimer_add(runtime->tick, &interval);
    }
    task_unlock();
    sources_free_ended(&runtime->sources);
}

/* A change to the streams of some sources, which each worker makes to its own. */
struct change {
    struct selection selection;
    void (*apply)(struct worker *worker, const struct change *change, size_t index, nanos at);
    nanos over;
    struct target *targets;
};

static struct stream *stream_of(const struct live_source *source, unsigned worker)
{
    return source->parts ? source->parts[worker].stream : NULL;
}

static void apply_change(struct worker *worker, void *argument, nanos at)
{
    const struct change *change = argument;
    for (size_t i = 0; i < change->selection.count; i++)
        if (stream_of(change->selection.sources[i], worker->index))
            change->apply(worker, change, i, at);
}

static nanos make_change(struct runtime *runtime, struct change change)
{
    return workers_date(&runtime->workers, workers_call(&runtime->workers, apply_change, &change));
}

static void stop_stream(struct worker *worker, const struct change *change, size_t index, nanos at)
{
    struct stream *stream = stream_of(change->selection.sources[index], worker->index);
    if (!atomic_load(&stream->finished))
        stream->end = nanos_min(stream->end, at); /* for its rates */
    pump_stop(&worker->pump, stream);
}

/* Stopped or not, they are no longer live when it returns, and are yet to be released. */
static nanos stop_streams(struct runtime *runtime, struct selection selection)
{
    for (size_t i = 0; i < selection.count; i++) {
        if (source_is_live(selection.sources[i]))
            selection.sources[i]->ending = STATE_STOPPED;
        task_yield(MEANWHILE_QUERIES);
    }
    return make_change(runtime, (struct change){selection, .apply = stop_stream});
}

static void release_each(struct runtime *runtime, struct selection selection,
                         enum meanwhile meanwhile)
{
    for (size_t i = 0; i < selection.count; i++) {
        if (selection.sources[i]->plan && !source_is_live(selection.sources[i]))
            sources_release(&runtime->sources, selection.sources[i]);
        task_yield(meanwhile);
    }
}

nanos change_stop_sources(struct runtime *runtime, struct selection selection)
{
    nanos at = stop_streams(runtime, selection);
    release_each(runtime, selection, MEANWHILE_QUERIES);
    return at;
}

void runtime_stop(struct runtime *runtime, struct selection selection, nanos *at)
{
    task_lock();
    *at = stop_streams(runtime, selection);
    release_each(runtime, selection, MEANWHILE_CHANGES);
    sources_close_outputs(&runtime->sources);
    change_end(runtime);
}

static bool has_failed(const struct sources *sources, const struct live_source *source)
{
    return sources_state(sources, source) == STATE_FAILED;
}

static bool sends_on_interface(UNUSED const struct sources *sources,
                               const struct live_source *source)
{
    for (size_t i = 0; i < source->plan->output_count; i++)
        if (output_spec_is_interface(source->plan->outputs[i]))
            return true;
    return false;
}

/* `leak` is NULL where that is not the reason. */
static void stop_if(struct runtime *runtime, source_test *test, const char *leak)
{
    struct selection chosen = sources_select_if(&runtime->sources, test);
    if (chosen.count > 0 && leak)
        log_warning("the sources that send on interfaces are stopped: %s", leak);
    if (chosen.count > 0)
        change_stop_sources(runtime, chosen);
    free(chosen.sources);
}

void change_follow_ports(struct runtime *runtime)
{
    ports_watch(&runtime->ports);
    hosts_watch(&runtime->hosts);
    routes_watch(&runtime->sources);
    if (!runtime->settings.is_daemon)
        return;
    bool has_new_failure = false;
    for (size_t i = 0; i < runtime->outputs.count; i++)
        has_new_failure |= live_output_tell_failure(&runtime->outputs.each[i]);
    if (has_new_failure)
        stop_if(runtime, has_failed, NULL);
    /* A daemon cannot end as a run does when the host forwards its traffic. */
    struct error leak;
    if (runtime->ports.receiver && runtime->sources.live_count > 0 &&
        receiver_is_leaking(runtime->ports.receiver, &leak))
        stop_if(runtime, sends_on_interface, leak.text);
    routes_revive(&runtime->sources);
}

static bool check_any_live(struct selection selection, struct error *error)
{
    for (size_t i = 0; i < selection.count; i++)
        if (source_is_live(selection.sources[i]))
            return true;
    return fail_input(error, "\"%s\" has ended; start it again first",
                      selection.count ? selection.sources[0]->name : "");
}

static void pause_stream(struct worker *worker, const struct change *change, size_t index, nanos at)
{
    const struct live_source *source = change->selection.sources[index];
    engine_pause(&worker->pump.engine, stream_of(source, worker->index), source->paused, at);
}

bool runtime_pause(struct runtime *runtime, struct selection selection, bool paused, nanos *at,
                   struct error *error)
{
    task_lock();
    bool is_live = check_any_live(selection, error);
    for (size_t i = 0; is_live && i < selection.count; i++)
        selection.sources[i]->paused = paused;
    struct change change = {selection, .apply = pause_stream};
    nanos instant = is_live ? workers_call(&runtime->workers, apply_change, &change) : 0;
    *at = workers_date(&runtime->workers, instant);
    for (size_t i = 0; is_live && i < selection.count; i++) {
        source_note_pause(selection.sources[i], instant);
        sources_tell_change(&runtime->sources, selection.sources[i]);
        task_yield(MEANWHILE_QUERIES);
    }
    change_end(runtime);
    return is_live;
}

/* What a rescale makes of one source. */
struct target {
    uint32_t count;
    double factor;
    struct load load;

    /* Where it lacks copies: the parts that they are for, and the ones that each worker gains. */
    const struct part *parts;
    uint32_t first_copy, end_copy;
    struct copies **more;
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

static void discard_copies(struct target *target, unsigned workers)
{
    for (unsigned i = 0; target->more && i < workers; i++)
        copies_free(target->more[i]);
    free(target->more);
    target->more = NULL;
}

/* It keeps the copies that were made for the target, if they still fit the source. */
static bool plan_target(const struct live_source *source, const struct rescale *rescale,
                        double *free_memory, struct target *target, struct error *error)
{
    const struct source *plan = source->plan;
    target->count = rescale->by == RESCALE_COUNT ? rescale->count : source->count;
    target->factor = rescale->by == RESCALE_FACTOR ? rescale->factor : source->factor;
    if (rescale->by == RESCALE_RATE &&
        !factor_for_rate(plan, rescale->rate, &target->factor, error))
        return false;
    if (target->count != source->count && plan->why_count_is_fixed)
        return fail_input(error, "%s", plan->why_count_is_fixed);
    target->load = source_load(plan, target->count, target->factor);
    uint32_t lanes = spread_lanes(source->parts);
    uint32_t flows = spread_flows_per_copy(source->parts);
    if (flows > 1 && target->load.copies * flows > LIMIT_COPIES)
        return fail_input(error,
                          "%.0f copies are over the limit of %u for a source that is spread; start "
                          "it again with that count",
                          target->load.copies, LIMIT_COPIES / flows);
    if (target->parts != source->parts || target->first_copy != source->copies_made ||
        target->end_copy != target->load.copies)
        discard_copies(target, source->workers->count);
    double added = target->more ? 0 : (target->load.copies - source->copies_made) * lanes;
    if (added > 0 && *free_memory < 0)
        *free_memory = memory_available();
    if (!source_load_fits(plan, target->load, added, *free_memory, error))
        return false;
    *free_memory -= added > 0 ? source_memory(plan, added) : 0;
    target->parts = source->parts;
    target->first_copy = source->copies_made;
    target->end_copy = (uint32_t)target->load.copies;
    return true;
}

static bool lacks_copies(const struct target *target)
{
    return target->parts && !target->more && target->end_copy > target->first_copy;
}

/* Gives the memory for the copies that they lack. */
static bool plan_targets(const struct change *change, const struct rescale *rescale, double *bytes,
                         struct error *error)
{
    double free_memory = -1; /* not yet asked for */
    *bytes = 0;
    for (size_t i = 0; i < change->selection.count; i++) {
        const struct live_source *source = change->selection.sources[i];
        if (!source->plan) {
            change->targets[i].parts = NULL;
        } else if (!plan_target(source, rescale, &free_memory, &change->targets[i], error)) {
            error_prefix(error, "%s", source->name);
            return false;
        }
        const struct target *target = &change->targets[i];
        if (lacks_copies(target))
            *bytes += source_copy_memory(source->plan) * spread_lanes(source->parts) *
                      (target->end_copy - target->first_copy);
        task_yield(MEANWHILE_QUERIES);
    }
    return true;
}

static bool make_copies(struct target *target, unsigned workers, size_t *strands)
{
    target->more = must_allocate(workers, sizeof(struct copies *));
    for (unsigned i = 0; i < workers; i++) {
        if (target->parts[i].stream &&
            !stream_make_copies(target->parts[i].stream, target->first_copy, target->end_copy,
                                &target->more[i]))
            return false;
        strands[i] += target->more[i] ? target->more[i]->cohort.slots : 0;
    }
    return true;
}

static bool make_lacking_copies(const struct change *change, unsigned workers, size_t *strands,
                                struct error *error)
{
    for (size_t i = 0; i < change->selection.count; i++)
        if (lacks_copies(&change->targets[i]) &&
            !make_copies(&change->targets[i], workers, strands))
            return fail_running(error, "%s: there is not enough memory for %u copies",
                                change->selection.sources[i]->name, change->targets[i].end_copy);
    return true;
}

/* Other changes run while copies are made, so the targets are planned again afterwards. */
static bool prepare_rescale(struct runtime *runtime, const struct change *change,
                            const struct rescale *rescale, struct error *error)
{
    double bytes = 0;
    bool valid;
    runtime->sources.readers++;
    while ((valid = check_any_live(change->selection, error) &&
                    plan_targets(change, rescale, &bytes, error)) &&
           bytes > 0) {
        size_t strands[LIMIT_THREADS] = {0};
        bool is_promised = memory_promise(bytes);
        task_leave(MEANWHILE_CHANGES);
        valid = is_promised ? make_lacking_copies(change, runtime->workers.count, strands, error)
                            : fail_running(error, "other requests have taken the memory");
        task_enter();
        if (valid)
            workers_make_room(&runtime->workers, strands);
        memory_redeem(is_promised ? bytes : 0);
        if (!valid)
            break;
    }
    runtime->sources.readers--;
    return valid;
}

static void rescale_stream(struct worker *worker, const struct change *change, size_t index,
                           nanos at)
{
    struct target *target = &change->targets[index];
    engine_rescale(&worker->pump.engine, target->parts[worker->index].stream, target->load,
                   target->more ? target->more[worker->index] : NULL, at, change->over);
    if (target->more)
        target->more[worker->index] = NULL;
}

bool runtime_rescale(struct runtime *runtime, struct selection selection,
                     const struct rescale *rescale, nanos *at, struct error *error)
{
    struct target *targets = must_allocate(selection.count, sizeof *targets);
    struct change change = {selection, rescale_stream, rescale->over, targets};
    task_lock();
    bool valid = prepare_rescale(runtime, &change, rescale, error);
    for (size_t i = 0; valid && i < selection.count; i++) {
        struct live_source *source = selection.sources[i];
        if (!source->plan)
            continue;
        source->count = targets[i].count;
        source->factor = targets[i].factor;
        source->load = targets[i].load;
        if (targets[i].end_copy > source->copies_made)
            source->copies_made = targets[i].end_copy;
        ports_answer_for(&runtime->ports, source->plan, source->copies_made);
        task_yield(MEANWHILE_QUERIES);
    }
    if (valid)
        *at = make_change(runtime, change);
    change_end(runtime);
    task_leave(MEANWHILE_CHANGES);
    for (size_t i = 0; i < selection.count; i++)
        discard_copies(&targets[i], runtime->workers.count);
    free(targets);
    task_enter();
    return valid;
}
