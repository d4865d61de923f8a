#include "engine/window.h"

#include <stdlib.h>

#include "engine/sort.h"

#define MOST_WIDTH (INT64_C(1) << (63 - WINDOW_INDEX_BITS))

/* More arrivals at once share more of the tree's work, until they outgrow the cache. */
#define LEAST_TARGET 512
#define MOST_TARGET 4096
#define SPARE_TARGETS 8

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

static void settle_ties(struct window *window)
{
    uint64_t *order = window->order;
    for (size_t first = 0, end; first < window->count; first = end) {
        bool settled = true;
        for (end = first + 1;
             end < window->count && (order[end] ^ order[first]) >> WINDOW_INDEX_BITS == 0; end++)
            settled = settled && by_source_and_copy(&order[end - 1], &order[end], window) < 0;
        if (!settled)
            qsort_r(order + first, end - first, sizeof *order, by_source_and_copy, window);
    }
}

static void put_in_order(struct window *window, nanos from, bool is_sorted)
{
    const struct arrival *arrivals = window->arrivals;
    uint64_t *order = window->order;
    uint64_t all_bits = 0;
    for (size_t i = 0, count = window->count; i < count; i++)
        all_bits |= order[i] = (uint64_t)(arrivals[i].time - from) << WINDOW_INDEX_BITS | i;
    if (!is_sorted)
        sort_keys(order, window->scratch, window->count, all_bits);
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

void window_refill(struct window *window, struct roster *roster, nanos limit)
{
    size_t target = roster->slot_count / 8;
    target = target < LEAST_TARGET ? LEAST_TARGET : target > MOST_TARGET ? MOST_TARGET : target;
    nanos from = window_earliest(window, roster);
    nanos until = nanos_min(limit, from + nanos_max(window->width, 1));
    size_t waiting = keep_waiting(window);

    size_t due;
    const uint32_t *slots = due_tree_collect(&roster->dues, until, &due);
    const int64_t spare = (int64_t)(SPARE_TARGETS * target + due);
    make_room(window, waiting + due + (size_t)spare);
    struct sweep sweep = {
        slots, slots + due, due_tree_slots(&roster->dues), until, window->arrivals + waiting,
        spare};
    while (sweep.slot < sweep.slots_end) {
        const struct cohort *cohort = roster->owners[*sweep.slot];
        cohort->model->kind->advance(cohort, &sweep);
    }
    due_tree_update_collected(&roster->dues);
    /* A slot that ran out of turns hides how many events it had left. */
    adapt_width(window, until - from,
                due + (size_t)(spare - sweep.spare) * (sweep.spare < 0 ? 4 : 1), target);
    window->drawn_until = nanos_max(window->drawn_until, until);

    window->count = (size_t)(sweep.next - window->arrivals);
    put_in_order(window, from, waiting == 0 && due == 1);
    if (waiting > 0 || !roster->in_name_order)
        settle_ties(window);
    window->next = 0;
    window->ready = window->count;
    nanos safe = nanos_min(roster->dues.earliest, limit);
    while (window->ready > 0 && window_at(window, window->ready - 1)->time >= safe)
        window->ready--;
}
