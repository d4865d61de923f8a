#include "traffic/engine/scheduler.h"

#include <math.h>
#include <stdlib.h>

#define HOLES_WORTH_CLOSING 1024

void scheduler_init(struct scheduler *scheduler)
{
    *scheduler = (struct scheduler){0};
    due_tree_reserve(&scheduler->dues, 1);
    due_tree_reserve(&scheduler->agenda, 1);
}

void scheduler_free(struct scheduler *scheduler)
{
    due_tree_free(&scheduler->dues);
    due_tree_free(&scheduler->agenda);
    free(scheduler->owners);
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
    cohort->first_slot = (uint32_t)scheduler->slot_count;
    scheduler->slot_count += cohort->slots;
    due_tree_reserve(&scheduler->dues, scheduler->slot_count);
    scheduler->owners = must_reserve(scheduler->owners, &scheduler->slot_capacity,
                                     scheduler->slot_count, sizeof(struct cohort *));
    for (size_t slot = cohort->first_slot; slot < scheduler->slot_count; slot++)
        scheduler->owners[slot] = cohort;
}

void scheduler_add_copies(struct scheduler *scheduler, struct stream *stream, struct copies *copies)
{
    copies->next = stream->copies;
    stream->copies = copies;
    place(scheduler, &copies->cohort);
}

void scheduler_add(struct scheduler *scheduler, struct stream *stream)
{
    stream->agenda_slot = scheduler->vacant_count ? scheduler->vacant[--scheduler->vacant_count]
                                                  : (uint32_t)scheduler->stream_slots++;
    due_tree_reserve(&scheduler->agenda, scheduler->stream_slots);
    scheduler->streams = must_reserve(scheduler->streams, &scheduler->stream_capacity,
                                      scheduler->stream_slots, sizeof(struct stream *));
    scheduler->streams[stream->agenda_slot] = stream;
    for (struct copies *copies = stream->copies; copies; copies = copies->next)
        place(scheduler, &copies->cohort);
    scheduler_schedule(scheduler, stream, nanos_min(stream->start, stream->end));
}

static void close_holes(struct scheduler *scheduler)
{
    nanos *dues = due_tree_slots(&scheduler->dues);
    size_t kept = 0;
    for (size_t slot = 0; slot < scheduler->slot_count; slot++) {
        struct cohort *owner = scheduler->owners[slot];
        nanos due = dues[slot];
        dues[slot] = NEVER;
        if (!owner)
            continue;
        if (kept == 0 || scheduler->owners[kept - 1] != owner)
            owner->first_slot = (uint32_t)kept;
        scheduler->owners[kept] = owner;
        dues[kept++] = due;
    }
    due_tree_update(&scheduler->dues, 0, scheduler->slot_count);
    scheduler->slot_count = kept;
    scheduler->hole_count = 0;
}

void scheduler_remove(struct scheduler *scheduler, struct stream *stream)
{
    for (const struct copies *copies = stream->copies; copies; copies = copies->next) {
        const struct cohort *cohort = &copies->cohort;
        for (size_t slot = cohort->first_slot; slot < cohort->first_slot + cohort->slots; slot++) {
            due_tree_slots(&scheduler->dues)[slot] = NEVER;
            scheduler->owners[slot] = NULL;
        }
        due_tree_update(&scheduler->dues, cohort->first_slot, cohort->slots);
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
                     due_tree_slots(&scheduler->dues) + cohort->first_slot);
        due_tree_update(&scheduler->dues, cohort->first_slot + first, end - first);
        move.end_rank = from;
    }
}

void scheduler_repace(struct scheduler *scheduler, struct stream *stream, nanos now)
{
    move_copies(scheduler, stream, (struct move){.end_rank = stream->active, .due_from = now});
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

void scheduler_review(struct scheduler *scheduler, struct stream *stream, nanos now)
{
    if (now >= stream->end || stream->packets_left == 0) {
        scheduler_remove(scheduler, stream);
        return;
    }
    if (now < stream->start) {
        scheduler_schedule(scheduler, stream, nanos_min(stream->start, stream->end));
        return;
    }
    uint32_t wanted =
        stream->paused
            ? 0
            : share_count(stream->drawn, (uint32_t)round(factor_value(&stream->population, now)));
    work reading = factor_work(&stream->pace, now);
    if (wanted > stream->active)
        move_copies(scheduler, stream, (struct move){stream->active, wanted, now, reading, now});
    else
        move_copies(scheduler, stream,
                    (struct move){wanted, stream->active, -now, -reading, NEVER});
    stream->ended += count_ended(stream, stream->active, wanted);
    stream->ended -= count_ended(stream, wanted, stream->active);
    stream->active = wanted;
    if (wanted > 0 && stream->ended >= wanted) {
        scheduler_remove(scheduler, stream);
        return;
    }
    scheduler_schedule(scheduler, stream,
                       nanos_min(stream->end, stream->paused
                                                  ? NEVER
                                                  : factor_next_step(&stream->population, now)));
}
