/* What commands do to an engine's streams. */
#include "traffic/engine/engine.h"

void engine_attach(struct engine *engine, struct stream *stream, nanos origin, nanos end)
{
    const struct source *source = stream->source;
    struct load load = source_first_load(source);
    stream->start = nanos_add(origin, source->start);
    stream->end = nanos_min(end, nanos_add(stream->start, source->duration));
    stream->ran_out_at = NEVER;
    bool by_population = source->model.kind->scales_population;
    stream->pace = factor_make(load.pace, stream->start, by_population ? NULL : source->profile);
    stream->population =
        factor_make(load.population, stream->start, by_population ? source->profile : NULL);
    scheduler_add(&engine->scheduler, stream, engine_earliest_change(engine));
}

static bool is_attached(const struct stream *stream)
{
    return !atomic_load_explicit(&stream->finished, memory_order_relaxed);
}

void engine_stop(struct engine *engine, struct stream *stream)
{
    if (is_attached(stream))
        scheduler_remove(&engine->scheduler, stream);
}

void engine_pause(struct engine *engine, struct stream *stream, bool paused, nanos at)
{
    if (!is_attached(stream))
        return;
    scheduler_park_early_copies(&engine->scheduler, stream, at);
    stream->paused = paused;
    scheduler_review(&engine->scheduler, stream, at);
}

/* Repeating a command must not restart its ramp. */
static bool retarget(struct factor *factor, nanos at, double target, nanos over)
{
    bool unchanged = factor->steady == target && (over > 0 || factor->steady_from <= at);
    if (!unchanged)
        factor_change(factor, at, target, over);
    return !unchanged;
}

void engine_rescale(struct engine *engine, struct stream *stream, struct load load,
                    struct copies *more, nanos at, nanos over)
{
    if (!is_attached(stream)) {
        copies_free(more);
        return;
    }
    scheduler_park_early_copies(&engine->scheduler, stream, at);
    if (more)
        scheduler_add_copies(&engine->scheduler, stream, more);
    if (retarget(&stream->pace, at, load.pace, over))
        scheduler_repace(&engine->scheduler, stream, at);
    retarget(&stream->population, at, load.population, over);
    scheduler_review(&engine->scheduler, stream, at);
}

void engine_wake(struct engine *engine, const struct sleeper *sleeper, nanos answered_at)
{
    struct scheduler *scheduler = &engine->scheduler;
    const struct stream *stream = scheduler->streams[sleeper->agenda_slot];
    if (stream == sleeper->stream && stream->source->model.kind->sleeps)
        scheduler_wake(scheduler, stream, sleeper->copy, answered_at,
                       nanos_max(answered_at, engine_earliest_change(engine)));
}

bool engine_has_sleepers(const struct engine *engine)
{
    for (size_t slot = 0; slot < engine->scheduler.stream_slots; slot++) {
        const struct stream *stream = engine->scheduler.streams[slot];
        if (stream && stream->active > 0 && stream->source->model.kind->sleeps)
            return true;
    }
    return false;
}
