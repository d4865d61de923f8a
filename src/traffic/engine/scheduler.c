#include "traffic/engine/scheduler.h"

#include <math.h>
#include <stdlib.h>

#define HOLES_WORTH_CLOSING 1024

#define STRANDS_WOKEN_AT_ONCE 16384
#define WAKING_INTERVAL MILLISECOND

/* Fewer hold a worker up for a few milliseconds at most. */
#define STRANDS_WORTH_WAKING_EARLY (16 * STRANDS_WOKEN_AT_ONCE)

struct slot_table slot_table_make(size_t capacity)
{
    struct slot_table table = {.capacity = capacity};
    due_tree_reserve(&table.dues, capacity);
    table.owners = must_bulk_allocate(capacity * sizeof(struct cohort *));
    explicit_bzero(table.owners, capacity * sizeof(struct cohort *));
    return table;
}

void slot_table_free(struct slot_table *table)
{
    due_tree_free(&table->dues);
    bulk_free(table->owners, table->capacity * sizeof(struct cohort *));
}

void scheduler_take_table(struct scheduler *scheduler, struct slot_table *table)
{
    struct slot_table old = scheduler->slots;
    if (table->capacity <= old.capacity)
        return;
    memcpy(due_tree_slots(&table->dues), due_tree_slots(&old.dues),
           scheduler->slot_count * sizeof(nanos));
    memcpy(table->owners, old.owners, scheduler->slot_count * sizeof(struct cohort *));
    due_tree_update(&table->dues, 0, scheduler->slot_count);
    scheduler->slots = *table;
    *table = old;
}

void scheduler_init(struct scheduler *scheduler)
{
    *scheduler = (struct scheduler){.slots = slot_table_make(DUE_GROUP)};
    due_tree_reserve(&scheduler->agenda, 1);
}

void scheduler_free(struct scheduler *scheduler)
{
    slot_table_free(&scheduler->slots);
    due_tree_free(&scheduler->agenda);
    free(scheduler->streams);
    free(scheduler->vacant);
}

void scheduler_schedule(struct scheduler *scheduler, const struct stream *stream, nanos time)
{
    due_tree_slots(&scheduler->agenda)[stream->agenda_slot] = time;
    due_tree_update(&scheduler->agenda, stream->agenda_slot, 1);
}

static void place(struct scheduler *scheduler, struct cohort *cohort)
{
    size_t needed = scheduler->slot_count + cohort->slots;
    if (needed > scheduler->slots.capacity) {
        struct slot_table table = slot_table_make(slot_table_capacity_for(needed));
        scheduler_take_table(scheduler, &table);
        slot_table_free(&table);
    }
    cohort->first_slot = (uint32_t)scheduler->slot_count;
    scheduler->slot_count += cohort->slots;
    for (size_t slot = cohort->first_slot; slot < scheduler->slot_count; slot++)
        scheduler->slots.owners[slot] = cohort;
}

void scheduler_add_copies(struct scheduler *scheduler, struct stream *stream, struct copies *copies)
{
    copies->next = stream->copies;
    stream->copies = copies;
    place(scheduler, &copies->cohort);
}

nanos scheduler_waking_time(size_t strands)
{
    return strands < STRANDS_WORTH_WAKING_EARLY
               ? 0
               : (nanos)(strands / STRANDS_WOKEN_AT_ONCE + 2) * WAKING_INTERVAL;
}

static uint32_t copies_wanted(const struct stream *stream, nanos time)
{
    return stream->paused ? 0
                          : share_count(stream->drawn,
                                        (uint32_t)round(factor_value(&stream->population, time)));
}

/* When it next has copies to wake, if that is before its start. */
static nanos next_waking(const struct stream *stream, nanos soonest)
{
    uint32_t wanted = copies_wanted(stream, stream->start);
    nanos time = scheduler_waking_time((size_t)wanted * stream->source->model.strands +
                                       stream->strands_after);
    bool wakes_early = time > 0 && stream->active < wanted && !stream->source->model.feed;
    return nanos_min(nanos_min(stream->start, stream->end),
                     wakes_early ? nanos_max(stream->start - time, soonest) : NEVER);
}

void scheduler_add(struct scheduler *scheduler, struct stream *stream, nanos now)
{
    stream->agenda_slot = scheduler->vacant_count ? scheduler->vacant[--scheduler->vacant_count]
                                                  : (uint32_t)scheduler->stream_slots++;
    due_tree_reserve(&scheduler->agenda, scheduler->stream_slots);
    scheduler->streams = must_reserve(scheduler->streams, &scheduler->stream_capacity,
                                      scheduler->stream_slots, sizeof(struct stream *));
    scheduler->streams[stream->agenda_slot] = stream;
    for (struct copies *copies = stream->copies; copies; copies = copies->next)
        place(scheduler, &copies->cohort);
    scheduler_schedule(scheduler, stream, next_waking(stream, now));
}

static void close_holes(struct scheduler *scheduler)
{
    nanos *dues = due_tree_slots(&scheduler->slots.dues);
    size_t kept = 0;
    for (size_t slot = 0; slot < scheduler->slot_count; slot++) {
        struct cohort *owner = scheduler->slots.owners[slot];
        nanos due = dues[slot];
        dues[slot] = NEVER;
        if (!owner)
            continue;
        if (kept == 0 || scheduler->slots.owners[kept - 1] != owner)
            owner->first_slot = (uint32_t)kept;
        scheduler->slots.owners[kept] = owner;
        dues[kept++] = due;
    }
    due_tree_update(&scheduler->slots.dues, 0, scheduler->slot_count);
    scheduler->slot_count = kept;
    scheduler->hole_count = 0;
}

void scheduler_remove(struct scheduler *scheduler, struct stream *stream)
{
    for (const struct copies *copies = stream->copies; copies; copies = copies->next) {
        const struct cohort *cohort = &copies->cohort;
        for (size_t slot = cohort->first_slot; slot < cohort->first_slot + cohort->slots; slot++) {
            due_tree_slots(&scheduler->slots.dues)[slot] = NEVER;
            scheduler->slots.owners[slot] = NULL;
        }
        due_tree_update(&scheduler->slots.dues, cohort->first_slot, cohort->slots);
        scheduler->hole_count += cohort->slots;
    }
    if (scheduler->hole_count > HOLES_WORTH_CLOSING &&
        2 * scheduler->hole_count > scheduler->slot_count)
        close_holes(scheduler);

    scheduler_schedule(scheduler, stream, NEVER);
    scheduler->streams[stream->agenda_slot] = NULL;
    scheduler->vacant = must_reserve(scheduler->vacant, &scheduler->vacant_capacity,
                                     scheduler->vacant_count + 1, sizeof *scheduler->vacant);
    scheduler->vacant[scheduler->vacant_count++] = stream->agenda_slot;
    atomic_store_explicit(&stream->finished, true, memory_order_release);
}

/* A move of some copies in time. Their events then come no sooner than `due_from`. */
struct move {
    uint32_t first_rank, end_rank;
    nanos time;
    work reading;
    nanos due_from; /* NEVER parks them */
};

static void move_strands(const struct cohort *cohort, size_t first, size_t end,
                         const struct move *move, nanos *dues)
{
    const struct factor factor = *cohort->factor;
    const size_t stride = cohort->model->strand_bytes;
    const bool shifts = move->time != 0 || move->reading != 0;
    for (size_t index = first; index < end; index++) {
        struct strand *strand = (struct strand *)(cohort->strands + index * stride);
        if (shifts) {
            if (strand->mark < WORK_NEVER)
                strand->mark += move->reading;
            strand->change = nanos_add(strand->change, move->time);
        }
        dues[index] = nanos_max(strand_due(strand, &factor), move->due_from);
    }
}

static void move_copies(struct scheduler *scheduler, const struct stream *stream, struct move move)
{
    /* The newest copies, with the highest ranks, come first. */
    for (const struct copies *copies = stream->copies; copies && move.first_rank < move.end_rank;
         copies = copies->next) {
        if (copies->first_rank >= move.end_rank)
            continue;
        const struct cohort *cohort = &copies->cohort;
        uint32_t from = move.first_rank > copies->first_rank ? move.first_rank : copies->first_rank;
        size_t first = (size_t)(from - copies->first_rank) * cohort->model->strands;
        size_t end = (size_t)(move.end_rank - copies->first_rank) * cohort->model->strands;
        move_strands(cohort, first, end, &move,
                     due_tree_slots(&scheduler->slots.dues) + cohort->first_slot);
        due_tree_update(&scheduler->slots.dues, cohort->first_slot + first, end - first);
        move.end_rank = from;
    }
}

void scheduler_repace(struct scheduler *scheduler, struct stream *stream, nanos now)
{
    move_copies(scheduler, stream, (struct move){.end_rank = stream->active, .due_from = now});
}

void scheduler_wake(struct scheduler *scheduler, const struct stream *stream, uint32_t copy,
                    nanos since, nanos at)
{
    uint32_t rank = copy / stream->drawn.step;
    const struct copies *copies = stream->copies;
    while (copies && copies->first_rank > rank)
        copies = copies->next;
    if (!copies || rank - copies->first_rank >= copies->count)
        return;
    const struct cohort *cohort = &copies->cohort;
    size_t index = rank - copies->first_rank;
    struct strand *strand =
        (struct strand *)(cohort->strands + index * cohort->model->strand_bytes);
    if (strand->mark < WORK_NEVER)
        return;
    bool is_parked = rank >= stream->active;
    strand->mark = is_parked ? 0 : factor_work(&stream->pace, since);
    strand->change = is_parked ? 0 : at;
    if (is_parked)
        return;
    due_tree_slots(&scheduler->slots.dues)[cohort->first_slot + index] = at;
    due_tree_update(&scheduler->slots.dues, cohort->first_slot + index, 1);
}

void scheduler_postpone(struct scheduler *scheduler, struct stream *stream, nanos from, nanos to)
{
    work passed = factor_work(&stream->pace, to) - factor_work(&stream->pace, from);
    move_copies(scheduler, stream, (struct move){0, stream->active, to - from, passed, to});
}

/* No arrival is left in the window when the copies change, so a copy with none to come has ended.
 */
static uint32_t count_ended(const struct stream *stream, uint32_t first_rank, uint32_t end_rank)
{
    const struct model *model = &stream->source->model;
    uint32_t ended = 0;
    for (const struct copies *copies = stream->copies;
         copies && first_rank < end_rank && (model->feed || model->is_finite);
         copies = copies->next) {
        for (; end_rank > first_rank && end_rank > copies->first_rank; end_rank--) {
            size_t offset = (end_rank - 1 - copies->first_rank) * model->strand_bytes;
            ended += ((const struct strand *)(copies->cohort.strands + offset))->mark >= WORK_NEVER;
        }
    }
    return ended;
}

/* Wakes or parks copies as of `time`. */
static void set_active(struct scheduler *scheduler, struct stream *stream, uint32_t wanted,
                       nanos time)
{
    work reading = factor_work(&stream->pace, time);
    if (wanted > stream->active)
        move_copies(scheduler, stream, (struct move){stream->active, wanted, time, reading, time});
    else
        move_copies(scheduler, stream,
                    (struct move){wanted, stream->active, -time, -reading, NEVER});
    stream->ended += count_ended(stream, stream->active, wanted);
    stream->ended -= count_ended(stream, wanted, stream->active);
    stream->active = wanted;
}

void scheduler_park_early_copies(struct scheduler *scheduler, struct stream *stream, nanos now)
{
    if (now < stream->start)
        set_active(scheduler, stream, 0, stream->start);
}

static void wake_some(struct scheduler *scheduler, struct stream *stream, nanos now)
{
    if (next_waking(stream, now) == now) {
        uint32_t some = stream->active + STRANDS_WOKEN_AT_ONCE / stream->source->model.strands + 1;
        uint32_t wanted = copies_wanted(stream, stream->start);
        set_active(scheduler, stream, some < wanted ? some : wanted, stream->start);
    }
    scheduler_schedule(scheduler, stream, next_waking(stream, now + WAKING_INTERVAL));
}

void scheduler_review(struct scheduler *scheduler, struct stream *stream, nanos now)
{
    if (now >= stream->end || stream->packets_left == 0) {
        scheduler_remove(scheduler, stream);
        return;
    }
    if (now < stream->start) {
        wake_some(scheduler, stream, now);
        return;
    }
    uint32_t wanted = copies_wanted(stream, now);
    set_active(scheduler, stream, wanted, now);
    if (wanted > 0 && stream->ended >= wanted) {
        scheduler_remove(scheduler, stream);
        return;
    }
    scheduler_schedule(scheduler, stream,
                       nanos_min(stream->end, stream->paused
                                                  ? NEVER
                                                  : factor_next_step(&stream->population, now)));
}
