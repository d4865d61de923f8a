/*
 * The streams of one engine: where their copies lie in the table of due times, and the agenda of
 * moments at which one starts, ends, or gains or loses a copy.
 */
#pragma once

#include "traffic/engine/due_tree.h"
#include "traffic/engine/stream.h"

struct scheduler {
    struct due_tree dues;
    struct cohort **owners; /* of each slot; NULL in a hole */
    size_t slot_count, slot_capacity, hole_count;

    struct due_tree agenda;
    struct stream **streams; /* by agenda slot; NULL where it is vacant */
    uint32_t *vacant;
    size_t stream_slots, stream_capacity, vacant_count, vacant_capacity;
};

void scheduler_init(struct scheduler *scheduler);
void scheduler_free(struct scheduler *scheduler);

static inline size_t scheduler_stream_count(const struct scheduler *scheduler)
{
    return scheduler->stream_slots - scheduler->vacant_count;
}

void scheduler_add(struct scheduler *scheduler, struct stream *stream);
void scheduler_add_copies(struct scheduler *scheduler, struct stream *stream,
                          struct copies *copies);

/* Sets `finished`, after which the stream may be freed at any moment. */
void scheduler_remove(struct scheduler *scheduler, struct stream *stream);

/* Asks for scheduler_review() at this time. */
void scheduler_schedule(struct scheduler *scheduler, const struct stream *stream, nanos time);

/* Brings the stream up to `now`: it wakes or parks copies, or removes it. */
void scheduler_review(struct scheduler *scheduler, struct stream *stream, nanos now);

/* Recomputes the active copies' due times after a change of pace. */
void scheduler_repace(struct scheduler *scheduler, struct stream *stream, nanos now);

/* Holds the active copies still from `from` to `to`. */
void scheduler_postpone(struct scheduler *scheduler, struct stream *stream, nanos from, nanos to);
