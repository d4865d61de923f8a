#include "traffic/engine/window.h"

#include <stdlib.h>

#include "traffic/engine/sort.h"

#define MOST_WIDTH (INT64_C(1) << (63 - WINDOW_INDEX_BITS))

/* More arrivals at once share more of the tree's work, until they outgrow the cache. */
#define LEAST_TARGET 512
#define MOST_TARGET 4096
#define SPARE_TARGETS 8
#define FEW_SLOTS 12
#define MOST_WAITING 4096

void window_free(struct window *window)
{
    free(window->arrivals);
    free(window->order);
    free(window->scratch);
}

static void make_room(struct window *window, size_t needed)
{
    if (needed <= window->capacity)
        return;
    window->arrivals =
        must_reserve(window->arrivals, &window->capacity, needed, sizeof *window->arrivals);
    window->order = must_resize(window->order, window->capacity, sizeof *window->order);
    window->scratch = must_resize(window->scratch, window->capacity, sizeof *window->scratch);
}

/* Moves the arrivals that wait to the front, in the order in which they were drawn. */
static size_t keep_waiting(struct window *window)
{
    if (window->next == window->count)
        return 0;
    nanos from = window_at(window, window->next)->time;
    size_t kept = 0;
    for (size_t i = 0; i < window->count; i++)
        if (window->arrivals[i].time >= from)
            window->arrivals[kept++] = window->arrivals[i];
    return kept;
}

static int by_source_and_copy(const void *left, const void *right, void *window)
{
    const uint64_t mask = (UINT64_C(1) << WINDOW_INDEX_BITS) - 1;
    const struct arrival *a = &((struct window *)window)->arrivals[*(const uint64_t *)left & mask];
    const struct arrival *b = &((struct window *)window)->arrivals[*(const uint64_t *)right & mask];
    if (a->owner != b->owner)
        return strcmp(((struct stream *)a->owner)->source->name,
                      ((struct stream *)b->owner)->source->name);
    if (a->copy != b->copy)
        return a->copy < b->copy ? -1 : 1;
    return (a > b) - (a < b);
}

static bool is_tie(const uint64_t *pair)
{
    return (pair[0] ^ pair[1]) >> WINDOW_INDEX_BITS == 0;
}

static void settle_ties(struct window *window)
{
    uint64_t *order = window->order;
    for (size_t first = 0, count = window->count; first + 1 < count; first++) {
        if (LIKELY(!is_tie(order + first)))
            continue;
        bool settled = true;
        size_t last = first;
        for (; last + 1 < count && is_tie(order + last); last++)
            settled = settled && by_source_and_copy(&order[last], &order[last + 1], window) < 0;
        if (!settled)
            qsort_r(order + first, last + 1 - first, sizeof *order, by_source_and_copy, window);
        first = last;
    }
}

static void put_in_order(struct window *window, nanos from, bool is_sorted)
{
    const struct arrival *arrivals = window->arrivals;
    uint64_t *order = window->order;
    uint64_t all_bits = 0;
    for (size_t i = 0, count = window->count; i < count; i++)
        all_bits |= order[i] = (uint64_t)(arrivals[i].time - from) << WINDOW_INDEX_BITS | i;
    if (is_sorted)
        return;
    sort_keys(order, window->scratch, window->count, all_bits);
    settle_ties(window);
}

static void adapt_width(struct window *window, nanos used, size_t events, size_t target)
{
    /* A window that a limit cut short says only whether it was too wide. */
    if (events <= target && used < window->width)
        return;
    double ratio = (double)target / (double)(events + 1);
    nanos width = (nanos)((double)used * (ratio > 4 ? 4 : ratio)) + (events < target);
    window->width = nanos_min(nanos_max(width, 1), MOST_WIDTH);
}

/*
 * Many slots take one event each, round after round, so that no branch waits for a draw. A few
 * run to the end one by one. Returns the number of events; an overflow counts as many more.
 */
static size_t draw(struct scheduler *scheduler, struct sweep *sweep, uint32_t *slots, size_t due,
                   size_t budget)
{
    size_t events = 0;
    while (due > 0 && events + due <= budget) {
        size_t spare = due <= FEW_SLOTS ? budget - events - due : 0;
        sweep->slot = sweep->again = slots;
        sweep->slots_end = slots + due;
        sweep->spare = spare;
        while (sweep->slot < sweep->slots_end) {
            const struct cohort *cohort = scheduler->slots.owners[*sweep->slot];
            cohort->model->kind->advance(cohort, sweep);
        }
        events += due + spare - sweep->spare;
        due = (size_t)(sweep->again - slots);
    }
    return due > 0 ? 4 * events : events;
}

void window_refill(struct window *window, struct scheduler *scheduler, const struct demand *demand,
                   nanos limit)
{
    size_t target = scheduler->slot_count / 8;
    target = target < LEAST_TARGET ? LEAST_TARGET : target > MOST_TARGET ? MOST_TARGET : target;
    nanos from = window_earliest(window, scheduler);
    nanos until = nanos_min(limit, from + nanos_max(window->width, 1));
    size_t waiting = keep_waiting(window);

    size_t due;
    uint32_t *slots = due_tree_collect(&scheduler->slots.dues, until, &due);
    size_t budget = 2 * due + SPARE_TARGETS * target;
    make_room(window, waiting + budget);
    struct sweep sweep = {.dues = due_tree_slots(&scheduler->slots.dues),
                          .until = until,
                          .now = demand->due_by,
                          .stale_before = demand->stale_before,
                          .next = window->arrivals + waiting};
    adapt_width(window, until - from, draw(scheduler, &sweep, slots, due, budget), target);
    due_tree_update_collected(&scheduler->slots.dues);
    window->drawn_until = nanos_max(window->drawn_until, until);

    window->count = (size_t)(sweep.next - window->arrivals);
    put_in_order(window, from, waiting == 0 && due == 1);

    window->next = 0;
    window->ready = window->count;
    nanos safe = nanos_min(scheduler->slots.dues.earliest, limit);
    /* An instant that does not end, as in a capture without times, must not fill the memory. */
    safe += safe == from && waiting > MOST_WAITING;
    while (window->ready > 0 && window_at(window, window->ready - 1)->time >= safe)
        window->ready--;
}
