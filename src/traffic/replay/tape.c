#include "traffic/replay/tape.h"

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
    block->passes = 0;
    return block;
}

void tape_init(struct tape *tape)
{
    pthread_mutex_init(&tape->lock, NULL);
    sem_init(&tape->room, 0, 0);
    tape->first = tape->last = take_block(tape, 0);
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
    tape->used += tape_record_bytes(&header);
    atomic_store_explicit(&tape->last->used, tape->used, memory_order_release);
}

void tape_cancel(struct tape *tape)
{
    tape->is_cancelled = true;
    sem_post(&tape->room);
}

bool tape_find_more(struct tape *tape, struct tape_cursor *cursor)
{
    for (;;) {
        /* In this order, because a block is complete once it has a next. */
        struct tape_block *next = atomic_load_explicit(&cursor->block->next, memory_order_acquire);
        cursor->limit =
            cursor->block->bytes + atomic_load_explicit(&cursor->block->used, memory_order_acquire);
        if (cursor->at < cursor->limit || !next)
            return cursor->at < cursor->limit;
        *cursor = (struct tape_cursor){next, next->bytes, next->bytes};
        if (tape->streams && next->number > tape->furthest) {
            tape->furthest = next->number;
            sem_post(&tape->room);
        }
    }
}

void tape_passed(struct tape *tape, const struct recorded *recorded, uint64_t batch,
                 uint32_t cursors)
{
    struct tape_block *block =
        (struct tape_block *)((const uint8_t *)recorded - offsetof(struct tape_block, bytes));
    block->passes++;
    block->passed_batch = batch;
    for (struct tape_block *second; (second = tape->first->next) && second->passes == cursors &&
                                    second->passed_batch < batch;) {
        pthread_mutex_lock(&tape->lock);
        tape->first->next = tape->spare;
        tape->spare = tape->first;
        pthread_mutex_unlock(&tape->lock);
        tape->first = second;
    }
}
