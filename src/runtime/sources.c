#include "runtime/sources.h"

#include <assert.h>
#include <fnmatch.h>
#include <stdlib.h>

#include "util/log.h"
#include "util/task.h"

struct live_source *sources_find(const struct sources *sources, const char *name)
{
    json_t *position = json_object_get(sources->positions, name);
    return position ? sources->each[json_integer_value(position)] : NULL;
}

struct selection sources_select(const struct sources *sources, const char *pattern)
{
    /* A name stands for itself first, even one with a * in it. */
    struct live_source *exact = pattern ? sources_find(sources, pattern) : NULL;
    size_t count = exact ? 1 : sources->count;
    struct selection selection = {must_allocate(count, sizeof(struct live_source *)), 0, !pattern};
    for (size_t i = 0; i < count; i++) {
        struct live_source *source = exact ? exact : sources->each[i];
        if (exact || !pattern || fnmatch(pattern, source->name, 0) == 0)
            selection.sources[selection.count++] = source;
        task_yield(MEANWHILE_QUERIES);
    }
    return selection;
}

struct selection sources_select_if(const struct sources *sources, source_test *test)
{
    struct selection all = sources_select(sources, NULL);
    struct selection chosen = {.sources = all.sources};
    for (size_t i = 0; i < all.count; i++) {
        if (all.sources[i]->plan && test(sources, all.sources[i]))
            chosen.sources[chosen.count++] = all.sources[i];
        task_yield(MEANWHILE_QUERIES);
    }
    return chosen;
}

struct live_source *sources_claim(struct sources *sources, struct live_source *blank)
{
    struct live_source *source = sources_find(sources, blank->name);
    if (source) {
        assert(!source_is_live(source));
        if (source->plan)
            sources_release(sources, source);
        sources_tell_change(sources, source);
        receiving_retire(sources->receiving, source);
        outcomes_retire(&sources->earlier_outcomes, source);
        source_count_afresh(source);
        live_source_free(blank);
    } else {
        source = blank;
        source->position = sources->count;
        json_object_set_new_nocheck(sources->positions, source->name,
                                    json_integer((json_int_t)sources->count));
        sources->each = must_reserve(sources->each, &sources->capacity, sources->count + 1,
                                     sizeof(struct live_source *));
        sources->each[sources->count++] = source;
    }
    source->ending = STATE_FINISHED;
    receiving_prepare(sources->receiving, source);
    return source;
}

static bool mark_stamp(struct sources *sources, uint32_t id)
{
    uint8_t bit = (uint8_t)(1 << id % 8);
    bool was_free = !(sources->stamps_used[id / 8] & bit);
    sources->stamps_used[id / 8] |= bit;
    sources->stamps_used_count += was_free;
    return was_free;
}

uint32_t sources_take_stamp(struct sources *sources, uint64_t key)
{
    if (!sources->stamps_used || sources->stamps_used_count > STAMP_SOURCES / 2) {
        free(sources->stamps_used);
        sources->stamps_used = must_allocate(STAMP_SOURCES / 8, 1);
        sources->stamps_used_count = 0;
        for (size_t i = 0; i < sources->count; i++)
            if (sources->each[i]->plan)
                mark_stamp(sources, sources->each[i]->stamp_source);
    }
    /* The id comes from the key, so that a file repeats. A name used again gets a new one. */
    uint32_t id = (uint32_t)(random_key(key, PURPOSE_IDENTITY) >> 40);
    for (uint64_t attempt = 0; !mark_stamp(sources, id); attempt++)
        id = (uint32_t)(random_key(key + sources->started_count, attempt) >> 40);
    return id;
}

static bool has_lost_every_output(const struct sources *sources, const struct live_source *source)
{
    const struct source *plan = source->plan;
    for (size_t i = 0; i < plan->output_count; i++) {
        const struct output *output = outputs_find(sources->outputs, plan->outputs[i])->output;
        bool is_for_servers = i == 1 && plan->has_server_output;
        if (!is_for_servers && (!output_has_failed(output) || output_is_absent(output)))
            return false;
    }
    return source_has_streams(source);
}

enum source_state sources_state(const struct sources *sources, const struct live_source *source)
{
    if (!source->plan)
        return source->ending;
    if (has_lost_every_output(sources, source))
        return STATE_FAILED;
    if (!source_is_live(source))
        return source_input_failure(source) ? STATE_FAILED : source->ending;
    if (source->paused)
        return STATE_PAUSED;
    return source->is_delayed && workers_now(sources->workers) < source->start ? STATE_WAITING
                                                                               : STATE_RUNNING;
}

void sources_release(struct sources *sources, struct live_source *source)
{
    struct source *plan = source->plan;
    const struct error *failure = source_input_failure(source);
    source->input_failed = failure != NULL;
    if (failure || has_lost_every_output(sources, source))
        source->ending = STATE_FAILED;
    if (failure && sources->is_daemon)
        log_warning("\"%s\" has failed: %s", source->name, failure->text);
    else if (failure)
        sources->input_failure = *failure;
    source_stop(plan);
    if (plan->kind->describe || plan->kind->count_input) {
        json_t *details = json_object();
        source_add_details(source, details);
        source->details = details;
    }
    bool closes_output = false;
    for (size_t i = 0; i < plan->output_count; i++) {
        struct live_output *live = outputs_find(sources->outputs, plan->outputs[i]);
        assert(live->users > 0);
        closes_output |= --live->users == 0 && live->is_temporary;
    }
    source->seconds_run = source_seconds_run(source);
    receiving_note_end(sources->receiving, source);
    outcomes_note_end(source, workers_elapsed(sources->workers));
    sources->ended = must_reserve(sources->ended, &sources->ended_capacity,
                                  sources->ended_count + 1, sizeof *sources->ended);
    sources->ended[sources->ended_count++] = (struct ended_source){plan, source->parts};
    source->parts = NULL;
    source->plan = NULL;
    source->ended = workers_now(sources->workers);
    assert(sources->live_count > 0);
    sources->live_count--;
    if (sources->observer && closes_output && !workers_have_halted(sources->workers)) {
        sources->untold = must_reserve(sources->untold, &sources->untold_capacity,
                                       sources->untold_count + 1, sizeof(struct live_source *));
        sources->untold[sources->untold_count++] = source;
    } else {
        sources_tell_change(sources, source);
    }
}

void sources_close_outputs(struct sources *sources)
{
    outputs_close_unused(sources->outputs, sources->workers);
    if (outputs_are_closing(sources->outputs) && !workers_have_halted(sources->workers))
        return; /* whoever closes the last one tells */
    for (size_t i = 0; i < sources->untold_count; i++)
        sources_tell_change(sources, sources->untold[i]);
    sources->untold_count = 0;
}

void sources_reap(struct sources *sources)
{
    uint64_t departures = workers_departures(sources->workers);
    if (departures == sources->departures_seen && !sources->awaits_answers)
        return;
    sources->departures_seen = departures;
    sources->awaits_answers = false;
    for (size_t i = 0; i < sources->count; i++) {
        struct live_source *source = sources->each[i];
        if (source->plan && !source_is_live(source))
            sources_release(sources, source);
        sources->awaits_answers |= source->plan && !source_is_sending(source);
        task_yield(MEANWHILE_CHANGES);
    }
}

void sources_free_ended(struct sources *sources)
{
    struct ended_source *ended = sources->ended;
    size_t count = sources->ended_count;
    if (count == 0 || sources->readers > 0)
        return;
    sources->ended = NULL;
    sources->ended_count = sources->ended_capacity = 0;
    task_leave(MEANWHILE_CHANGES);
    for (size_t i = 0; i < count; i++) {
        parts_free(ended[i].parts, sources->workers->count);
        source_free(ended[i].plan);
    }
    free(ended);
    task_enter();
}

void sources_free(struct sources *sources)
{
    sources_free_ended(sources);
    for (size_t i = 0; i < sources->count; i++)
        live_source_free(sources->each[i]);
    free(sources->each);
    earlier_outcomes_free(&sources->earlier_outcomes);
    free(sources->untold);
    free(sources->stamps_used);
    json_decref(sources->positions);
}

/* Its state can change with no request: time passes, or a failed output is opened again. */
static bool is_unsettled(const struct live_source *source)
{
    return source->plan && (source->told == STATE_WAITING || source->told == STATE_FAILED);
}

void sources_observe(struct sources *sources, state_observer *observer, void *argument)
{
    sources->observer = observer;
    sources->observer_argument = argument;
    for (size_t i = 0; observer && i < sources->count; i++) {
        sources->each[i]->told = sources_state(sources, sources->each[i]);
        sources->has_unsettled_states |= is_unsettled(sources->each[i]);
    }
}

static void tell(struct sources *sources, struct live_source *source, enum source_state state,
                 nanos at)
{
    source->told = state;
    source->told_at = at;
    sources->observer(sources->observer_argument, source->position);
}

void sources_tell_change(struct sources *sources, struct live_source *source)
{
    /* An end is told when the source is released, and its files are whole. */
    if (!sources->observer ||
        (source->plan && source_has_streams(source) && !source_is_live(source)))
        return;
    enum source_state state = sources_state(sources, source);
    nanos now = workers_now(sources->workers);
    /* A short source can begin and end between two looks. */
    if (source->told == STATE_WAITING && state != STATE_WAITING && now >= source->start)
        tell(sources, source, STATE_RUNNING, source->start);
    if (state != source->told)
        tell(sources, source, state, nanos_max(now, source->told_at));
    sources->has_unsettled_states |= is_unsettled(source);
}

void sources_tell_start(struct sources *sources, struct live_source *source, nanos at)
{
    if (!sources->observer)
        return;
    enum source_state unpaused = source->is_delayed ? STATE_WAITING : STATE_RUNNING;
    tell(sources, source, source->paused ? STATE_PAUSED : unpaused, at);
    sources_tell_change(sources, source);
}

void sources_watch(struct sources *sources)
{
    /* Every other change is told where it is made. */
    if (!sources->observer ||
        (!sources->has_unsettled_states && !outputs_failure(sources->outputs)))
        return;
    sources->has_unsettled_states = false;
    for (size_t i = 0; i < sources->count; i++) {
        if (sources->each[i]->plan)
            sources_tell_change(sources, sources->each[i]);
        task_yield(MEANWHILE_CHANGES);
    }
}
