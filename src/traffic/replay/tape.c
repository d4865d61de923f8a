#include "traffic/replay/tape.h"

#include <stdlib.h>
#include <string.h>

#include "util/memory.h"

static struct tape_block *take_block(struct tape *tape, uint64_t number)
{
    pthread_mutex_lock(&tape->lock);
    struct tape_block *block = tape->spare;
    if (block)
        tape->spare = block->next;
    pthread_mutex_unlock(&tape->lock);
    block = block ? block : must_bulk_allocate(sizeof *block);
    block->next = NULL;
    block->used = 0;
    block->number = number;
    block->lanes_done = 0;
    memset(block->uses, 0, sizeof block->uses);
    return block;
}

void tape_init(struct tape *tape)
{
    pthread_mutex_init(&tape->lock, NULL);
    sem_init(&tape->room, 0, 0);
    tape->first = tape->last = take_block(tape, 0);
    tape->lane_count = 1;
    tape->lanes[0].oldest = tape->first;
}

void tape_spread(struct tape *tape, uint32_t lanes)
{
    tape->connections = must_allocate(1, sizeof *tape->connections);
    tape->connections->lanes = tape->lane_count = lanes;
    for (uint32_t lane = 0; lane < lanes; lane++)
        tape->lanes[lane].oldest = tape->first;
    for (struct tape_block *block = tape->first; block; block = block->next) {
        for (size_t at = 0; at < block->used;) {
            struct recorded *recorded = (struct recorded *)(block->bytes + at);
            connections_deal(tape->connections, recorded);
            at += tape_record_bytes(recorded);
        }
    }
}

static void free_chain(struct tape_block *block)
{
    for (struct tape_block *next; block; block = next) {
        next = block->next;
        bulk_free(block, sizeof *block);
    }
}

void tape_free(struct tape *tape)
{
    free_chain(tape->first);
    free_chain(tape->spare);
    free(tape->connections);
    sem_destroy(&tape->room);
    pthread_mutex_destroy(&tape->lock);
}

void tape_append(struct tape *tape, struct recorded header, const uint8_t *bytes)
{
    if (tape->used + tape_record_bytes(&header) > TAPE_BLOCK_BYTES) {
        while (tape->streams && !tape->is_cancelled && sem_wait(&tape->room) < 0)
            continue;
        struct tape_block *full = tape->last;
        tape->last = take_block(tape, full->number + 1);
        tape->used = 0;
        atomic_store_explicit(&full->next, tape->last, memory_order_release);
        header.flags |= RECORDED_STARTS_BLOCK;
    }
    struct recorded *recorded = (struct recorded *)(tape->last->bytes + tape->used);
    *recorded = header;
    memcpy(recorded + 1, bytes, header.length);
    if (tape->connections)
        connections_deal(tape->connections, recorded);
    tape->used += tape_record_bytes(&header);
    atomic_store_explicit(&tape->last->used, tape->used, memory_order_release);
}

void tape_cancel(struct tape *tape)
{
    tape->is_cancelled = true;
    sem_post(&tape->room);
}

/* Only the slowest lane makes room, or one with little to send would fill the memory. */
static void reach_next_block(struct tape *tape, struct tape_lane *own)
{
    pthread_mutex_lock(&tape->lock);
    bool is_last = true;
    own->furthest++;
    for (uint32_t lane = 0; lane < tape->lane_count; lane++)
        is_last &= tape->lanes[lane].furthest >= own->furthest;
    pthread_mutex_unlock(&tape->lock);
    if (is_last)
        sem_post(&tape->room);
}

bool tape_find_more(struct tape *tape, struct tape_cursor *cursor, uint32_t lane)
{
    for (;;) {
        /* In this order, because a block is complete once it has a next. */
        struct tape_block *next = atomic_load_explicit(&cursor->block->next, memory_order_acquire);
        cursor->limit =
            cursor->block->bytes + atomic_load_explicit(&cursor->block->used, memory_order_acquire);
        if (cursor->at < cursor->limit || !next)
            return cursor->at < cursor->limit;
        *cursor = (struct tape_cursor){next, next->bytes, next->bytes};
        if (tape->streams && next->number > tape->lanes[lane].furthest)
            reach_next_block(tape, &tape->lanes[lane]);
    }
}

/* Every lane leaves the blocks in order, so one that all have left is the first. */
static void leave_block(struct tape *tape, struct tape_block *block)
{
    pthread_mutex_lock(&tape->lock);
    if (++block->lanes_done == tape->lane_count) {
        tape->first = block->next;
        block->next = tape->spare;
        tape->spare = block;
    }
    pthread_mutex_unlock(&tape->lock);
}

void tape_passed(struct tape *tape, const struct recorded *recorded, uint32_t lane, uint64_t batch,
                 uint32_t cursors)
{
    struct tape_block *block =
        (struct tape_block *)((const uint8_t *)recorded - offsetof(struct tape_block, bytes));
    struct tape_lane *own = &tape->lanes[lane];
    block->uses[lane].passes++;
    block->uses[lane].passed_batch = batch;
    for (struct tape_block *second; (second = own->oldest->next) &&
                                    second->uses[lane].passes == cursors &&
                                    second->uses[lane].passed_batch < batch;) {
        leave_block(tape, own->oldest);
        own->oldest = second;
    }
}
