/*
 * The streams of one engine: where their copies lie in the table of due times, and the agenda of
 * moments at which one starts, ends, or gains or loses a copy.
 */
#pragma once

#include "engine/due_tree.h"
#include "engine/stream.h"

struct roster {
    struct due_tree dues;
    struct cohort **owners; /* of each slot; NULL in a hole */
    size_t slot_count, slot_capacity, hole_count;

    struct due_tree agenda;
    struct stream **streams; /* by agenda slot; NULL where it is vacant */
    uint32_t *vacant;
    size_t stream_slots, stream_capacity, vacant_count, vacant_capacity;
};

void roster_init(struct roster *roster);
void roster_free(struct roster *roster);

static inline size_t roster_stream_count(const struct roster *roster)
{
    return roster->stream_slots - roster->vacant_count;
}

void roster_add(struct roster *roster, struct stream *stream);
void roster_add_copies(struct roster *roster, struct stream *stream, struct copies *copies);

/* Sets `finished`, after which the stream may be freed at any moment. */
void roster_remove(struct roster *roster, struct stream *stream);

/* Asks for roster_review() at this time. */
void roster_schedule(struct roster *roster, const struct stream *stream, nanos time);

/* Brings the stream up to `now`: it wakes or parks copies, or removes it. */
void roster_review(struct roster *roster, struct stream *stream, nanos now);

/* Recomputes the active copies' due times after a change of pace. */
void roster_repace(struct roster *roster, struct stream *stream, nanos now);

/* Holds the active copies still from `from` to `to`. */
void roster_postpone(struct roster *roster, struct stream *stream, nanos from, nanos to);
