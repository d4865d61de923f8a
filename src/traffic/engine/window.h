/*
 * The arrivals of the next stretch of time, in order. Drawing a few hundred or thousand at once
 * and sorting them beats a heap: memory is visited in order, and few branches are unpredictable.
 */
#pragma once

#include "traffic/engine/scheduler.h"

#define WINDOW_INDEX_BITS 28

struct demand {
    nanos due_by;       /* packets up to and including this time are taken */
    nanos stale_before; /* earlier ones are counted as skipped instead */
    nanos draw_before;  /* the models may run ahead to here, and no further */
};

/* A zeroed window is empty. */
struct window {
    struct arrival *arrivals; /* as they were drawn */
    uint64_t *order;          /* sorted: a time offset, above the index of an arrival */
    uint64_t *scratch;
    size_t count, capacity;

    /* Those from `next` to `ready` may leave. Later ones wait, as an earlier one may yet be drawn.
     */
    size_t next, ready;

    nanos width;
    nanos drawn_until; /* nothing at or after this has been drawn */
};

static inline const struct arrival *window_at(const struct window *window, size_t position)
{
    return &window->arrivals[window->order[position] & ((UINT64_C(1) << WINDOW_INDEX_BITS) - 1)];
}

/* The earliest time of anything that has not left, drawn or not. */
static inline nanos window_earliest(const struct window *window, const struct scheduler *scheduler)
{
    nanos undrawn = scheduler->slots.dues.earliest;
    return window->next < window->count ? nanos_min(window_at(window, window->next)->time, undrawn)
                                        : undrawn;
}

/* Draws a bounded amount, all before `limit`. Nothing may be ready, and something must be earlier.
 */
void window_refill(struct window *window, struct scheduler *scheduler, const struct demand *demand,
                   nanos limit);

void window_free(struct window *window);
