/* Tells an observer of each change of a source's state. Without one, it costs nothing. */
#include "runtime/runtime_private.h"

/* Its state can change with no request: time passes, or a failed output is opened again. */
static bool is_unsettled(const struct live_source *source)
{
    return source->plan && (source->told == STATE_WAITING || source->told == STATE_FAILED);
}

void runtime_observe(struct runtime *runtime, state_observer *observer, void *argument)
{
    runtime->observer = observer;
    runtime->observer_argument = argument;
    for (size_t i = 0; observer && i < runtime->source_count; i++) {
        runtime->sources[i]->told = source_state(runtime, runtime->sources[i]);
        runtime->has_unsettled_states |= is_unsettled(runtime->sources[i]);
    }
}

json_t *runtime_last_change(const struct runtime *runtime, size_t position)
{
    const struct live_source *source = runtime->sources[position];
    return json_pack("{ss ss sf}", "name", source->name, "state", source_state_name(source->told),
                     "at", nanos_to_seconds(runtime_date(runtime, source->told_at)));
}

static void tell(struct runtime *runtime, struct live_source *source, enum source_state state,
                 nanos at)
{
    source->told = state;
    source->told_at = at;
    runtime->observer(runtime->observer_argument, source->position);
}

void observer_check(struct runtime *runtime, struct live_source *source)
{
    if (!runtime->observer)
        return;
    enum source_state state = source_state(runtime, source);
    nanos now = runtime_now(runtime);
    /* A short source can begin and end between two looks. */
    if (source->told == STATE_WAITING && state != STATE_WAITING && now >= source->start)
        tell(runtime, source, STATE_RUNNING, source->start);
    if (state != source->told)
        tell(runtime, source, state, nanos_max(now, source->told_at));
    runtime->has_unsettled_states |= is_unsettled(source);
}

void observer_introduce(struct runtime *runtime, struct live_source *source, nanos at)
{
    if (!runtime->observer)
        return;
    enum source_state unpaused = source->is_delayed ? STATE_WAITING : STATE_RUNNING;
    tell(runtime, source, source->paused ? STATE_PAUSED : unpaused, at);
    observer_check(runtime, source);
}

void observer_tick(struct runtime *runtime)
{
    /* Every other change is told where it is made. */
    if (!runtime->observer || (!runtime->has_unsettled_states && !runtime_failure(runtime)))
        return;
    runtime->has_unsettled_states = false;
    for (size_t i = 0; i < runtime->source_count; i++)
        if (runtime->sources[i]->plan)
            observer_check(runtime, runtime->sources[i]);
}
