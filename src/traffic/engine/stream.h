/*
 * One worker's share of a running source. The control thread makes it and frees it. In between,
 * from engine_attach() until `finished` is set, it is the engine's.
 */
#pragma once

#include "traffic/engine/lane.h"
#include "traffic/engine/source.h"

/* The copies first, first + step, first + 2 * step and so on. */
struct share {
    uint32_t first, step;
};

/* Copies that were allocated together. */
struct copies {
    struct cohort cohort;
    struct copies *next;
    uint32_t first_rank, count; /* a rank counts only the stream's own copies */
    size_t bytes;               /* of the strands, since the plan may be freed first */
};

struct stream {
    /* What every packet needs. */
    const struct route *route;
    uint32_t fixed_size; /* 0 where it is drawn */
    bool is_plain;       /* no batches or limits, and it sends all that it draws */
    bool is_plain_split; /* it would be plain, but lanes take turns at it */
    const struct source *source;
    uint64_t size_key, batch_key;
    uint64_t packets_left;

    /* It runs the `drawn` copies and sends the `sent` ones, which differ under a shared limit. */
    struct share drawn, sent;
    struct lane lane;

    struct factor pace, population;
    nanos start, end;
    nanos ran_out_at; /* the time of its last arrival, if it had no more; else NEVER */
    bool paused;
    uint32_t active; /* the others are parked: their times count from 0 */
    struct copies *copies;
    uint32_t ended;       /* active copies that have sent their last */
    size_t strands_after; /* of others that start with it, which need time to wake too */
    uint32_t agenda_slot;
    nanos leapt_until;
    double unreported; /* the fraction of a packet that leaps have passed over */

    atomic_bool finished;
};

/* The source and the route must outlive the stream. */
struct stream *stream_create(const struct source *source, const struct route *route,
                             struct share drawn, struct share sent);
void stream_free(struct stream *stream);

/* Makes a stream that sends all that it draws into one of several lanes. */
void stream_spread(struct stream *stream, uint32_t lane, uint32_t lanes, uint32_t split_copies);

/*
 * Makes the stream's copies among the source's copies `from` to `to`, parked in their steady
 * state. `*made` is NULL where it has none of them. False when memory runs out.
 */
bool stream_make_copies(struct stream *stream, uint32_t from, uint32_t to, struct copies **made);
void copies_free(struct copies *copies);

/* How many of the source's first `count` copies are in the share. */
static inline uint32_t share_count(struct share share, uint32_t count)
{
    return count > share.first ? (count - share.first - 1) / share.step + 1 : 0;
}
