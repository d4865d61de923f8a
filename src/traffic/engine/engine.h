/*
 * The engine turns streams into packets in time order. It never reads a clock: its driver says
 * what time it is. Ties go by source name, then copy, then sequence.
 */
#pragma once

#include "traffic/engine/window.h"

struct engine {
    struct scheduler scheduler;
    struct window window;
    uint64_t packets_left; /* of the whole run */
    uint64_t batches;
    uint32_t batch_left; /* of the arrival at the window's front */
    nanos reached;       /* the time of the last packet, or of the last stream's end */
    bool has_estimated;  /* a leap has counted packets without drawing them */
};

void engine_init(struct engine *engine, uint64_t packet_limit);
void engine_free(struct engine *engine);

/*
 * Does a bounded amount of work, and returns the number of packets, which may be 0 with more to
 * come. Their routes stay valid until the next call.
 */
size_t engine_take(struct engine *engine, const struct demand *demand, struct packet *packets,
                   size_t capacity);

/* When there is next something to do, or NEVER. */
nanos engine_next(const struct engine *engine);

/* The time of the next packet if it has been drawn, and NEVER otherwise. */
static inline nanos engine_next_ready(const struct engine *engine)
{
    const struct window *window = &engine->window;
    return window->next < window->ready ? window_at(window, window->next)->time : NEVER;
}

static inline bool engine_has_streams(const struct engine *engine)
{
    return scheduler_stream_count(&engine->scheduler) > 0;
}

/*
 * The changes below take effect at a time. It must be no earlier than this, and engine_next()
 * must have reached it.
 */
static inline nanos engine_earliest_change(const struct engine *engine)
{
    return engine->window.drawn_until;
}

/* Keeps later changes from coming before this one. */
static inline void engine_mark_change(struct engine *engine, nanos at)
{
    engine->window.drawn_until = at;
}

/* The source's `start` counts from `origin`, and it ends by `end` at the latest. */
void engine_attach(struct engine *engine, struct stream *stream, nanos origin, nanos end);
void engine_stop(struct engine *engine, struct stream *stream);
void engine_pause(struct engine *engine, struct stream *stream, bool paused, nanos at);

/* Moves to a load over a time. `more` holds the copies that it needs and the stream lacks, or is
 * NULL. */
void engine_rescale(struct engine *engine, struct stream *stream, struct load load,
                    struct copies *more, nanos at, nanos over);

/* Wakes a copy whose answer came at `answered_at`, on the run's clock, unless it has ended. */
void engine_wake(struct engine *engine, const struct sleeper *sleeper, nanos answered_at);

/* Whether a copy may yet be woken, although nothing is due. */
bool engine_has_sleepers(const struct engine *engine);

/*
 * For when drawing cannot keep up even with the packets skipped: holds the busy streams still from
 * the earliest change until `to`, and counts their mean load as skipped.
 */
void engine_leap(struct engine *engine, nanos to);
