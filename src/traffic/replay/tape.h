/*
 * Frames that are ready to send, in a chain of blocks. One thread appends, and any number of
 * cursors follow in each lane, which is one worker's. A streaming tape stays a fixed distance ahead
 * of the slowest lane's first cursor, and reuses the blocks behind the last of all.
 */
#pragma once

#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stddef.h>

#include "traffic/replay/connections.h"
#include "util/compiler.h"

#define TAPE_BLOCK_BYTES ((size_t)512 << 10)
#define TAPE_READ_AHEAD_BLOCKS 16

struct tape_block {
    struct tape_block *_Atomic next;
    _Atomic size_t used;
    _Alignas(CACHE_LINE) uint64_t number;
    uint32_t lanes_done; /* under the lock */
    struct block_use {
        uint32_t passes;       /* cursors whose first frame from it has been taken */
        uint64_t passed_batch; /* when the last of them was */
    } uses[LIMIT_THREADS];
    _Alignas(CACHE_LINE) uint8_t bytes[TAPE_BLOCK_BYTES];
};

struct tape {
    struct tape_block *first; /* the oldest in use */
    bool streams;
    atomic_bool has_ended, is_cancelled;

    /* The writer's. */
    _Alignas(CACHE_LINE) struct tape_block *last;
    size_t used;
    struct connections *connections; /* NULL with one lane */

    _Alignas(CACHE_LINE) uint32_t lane_count;
    struct tape_lane {
        struct tape_block *oldest; /* that it uses */
        uint64_t furthest;         /* written under the lock */
    } lanes[LIMIT_THREADS];

    sem_t room; /* blocks that the writer may start */
    pthread_mutex_t lock;
    struct tape_block *spare;
};

struct tape_cursor {
    struct tape_block *block;
    const uint8_t *at, *limit;
};

void tape_init(struct tape *tape);
void tape_free(struct tape *tape);

/* Before any cursor moves. Deals all frames, those to come too, out to this many lanes. */
void tape_spread(struct tape *tape, uint32_t lanes);

/* Waits while a streaming tape is far enough ahead. */
void tape_append(struct tape *tape, struct recorded header, const uint8_t *bytes);

/* Frees a writer that waits. */
void tape_cancel(struct tape *tape);

static inline size_t tape_record_bytes(const struct recorded *recorded)
{
    return sizeof *recorded + (recorded->length + 7) / 8 * 8;
}

static inline struct tape_cursor tape_start(const struct tape *tape)
{
    return (struct tape_cursor){tape->first, tape->first->bytes, tape->first->bytes};
}

/* Moves a cursor that is at its limit on to more. False where there is none, for now or for good.
 */
bool tape_find_more(struct tape *tape, struct tape_cursor *cursor, uint32_t lane);

/* See `passed` in struct feed. There are `cursors` in each lane. */
void tape_passed(struct tape *tape, const struct recorded *recorded, uint32_t lane, uint64_t batch,
                 uint32_t cursors);
