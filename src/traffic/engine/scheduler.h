/*
 * The streams of one engine: where their copies lie in the table of due times, and the agenda of
 * moments at which one starts, ends, or gains or loses a copy.
 */
#pragma once

#include "traffic/engine/due_tree.h"
#include "traffic/engine/stream.h"

struct slot_table {
    struct due_tree dues;
    struct cohort **owners; /* of each slot; NULL in a hole */
    size_t capacity;
};

/* Its memory is all touched, which takes long, so another thread may make it for a scheduler. */
struct slot_table slot_table_make(size_t capacity);
void slot_table_free(struct slot_table *table);

/* With room for some more, since moving to a larger table takes long. */
static inline size_t slot_table_capacity_for(size_t slots)
{
    return slots + slots / 8 + 64;
}

struct scheduler {
    struct slot_table slots;
    size_t slot_count, hole_count;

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

/* Moves into the table if that is larger, and leaves the one that it does not use there. */
void scheduler_take_table(struct scheduler *scheduler, struct slot_table *table);

/*
 * A stream with very many strands wakes them a few at a time before its start, so that the others
 * are not held up. This is how long that takes.
 */
nanos scheduler_waking_time(size_t strands);

void scheduler_add(struct scheduler *scheduler, struct stream *stream, nanos now);
void scheduler_add_copies(struct scheduler *scheduler, struct stream *stream,
                          struct copies *copies);

/* Sets `finished`, after which the stream may be freed at any moment. */
void scheduler_remove(struct scheduler *scheduler, struct stream *stream);

/* Asks for scheduler_review() at this time. */
void scheduler_schedule(struct scheduler *scheduler, const struct stream *stream, nanos time);

/* Brings the stream up to `now`: it wakes or parks copies, or removes it. */
void scheduler_review(struct scheduler *scheduler, struct stream *stream, nanos now);

/* Before any change to it: parks the copies that were woken ahead of the start. */
void scheduler_park_early_copies(struct scheduler *scheduler, struct stream *stream, nanos now);

/* Gives a copy that sleeps a change of state at `at`, with the work reading of `since`. */
void scheduler_wake(struct scheduler *scheduler, const struct stream *stream, uint32_t copy,
                    nanos since, nanos at);

/* Recomputes the active copies' due times after a change of pace. */
void scheduler_repace(struct scheduler *scheduler, struct stream *stream, nanos now);

/* Holds the active copies still from `from` to `to`. */
void scheduler_postpone(struct scheduler *scheduler, struct stream *stream, nanos from, nanos to);
