/* Each clone follows the tape on the source's work clock. */
#include "traffic/replay/replay_private.h"
#include "util/clock.h"

/* How soon to look again when the reader has not kept up. */
#define RETRY_INTERVAL (200 * MICROSECOND)

/* Far from any shift that passes reach in practice, for clones added beyond the first count. */
#define ADDED_CLONE_STEPS 1000003

static void start(const void *parameters, struct strand *strand, struct birth birth)
{
    const struct replay *replay = parameters;
    struct clone *clone = (struct clone *)strand;
    double turn = birth.copy < birth.count
                      ? birth.copy
                      : random_uniform(&strand->random) * (birth.count ? birth.count : 1);
    strand->mark = work_of(turn * replay->stagger);
    clone->cursor = tape_start(&replay->tape);
}

static uint32_t address_shift(const struct replay *replay, const struct clone *clone, uint32_t copy)
{
    uint32_t count = replay->setting.count ? replay->setting.count : 1;
    uint64_t steps =
        copy < count || !replay->options.unique_ip ? copy : (uint64_t)copy * ADDED_CLONE_STEPS;
    if (replay->options.unique_ip)
        steps += (clone->passes - 1) * count;
    return (uint32_t)(steps * replay->options.address_step);
}

static work gap_before(const struct replay *replay, const struct clone *clone,
                       const struct recorded *recorded)
{
    bool starts_pass = recorded->flags & RECORDED_STARTS_PASS;
    if (starts_pass && clone->passes == 0)
        return 0;
    work gap = replay->packet_interval + replay->byte_interval * clone->last_size;
    if (gap == 0)
        gap = starts_pass && !replay->tape.streams ? replay->closing_gap
                                                   : work_of_nanos(recorded->gap);
    return starts_pass ? gap + replay->loop_delay : gap;
}

enum cue {
    CUED,
    STARVED,
    ENDED
};

static enum cue cue_next(struct replay *replay, struct clone *clone)
{
    struct tape *tape = &replay->tape;
    if (UNLIKELY(clone->cursor.at == clone->cursor.limit)) {
        bool has_ended = atomic_load_explicit(&tape->has_ended, memory_order_acquire);
        if (!tape_find_more(tape, &clone->cursor)) {
            if (!has_ended)
                return STARVED;
            atomic_store_explicit(&replay->has_reached_end, true, memory_order_relaxed);
            if (tape->streams || clone->passes == replay->options.passes)
                return ENDED;
            clone->cursor = tape_start(tape);
            tape_find_more(tape, &clone->cursor);
        }
    }
    const struct recorded *recorded = (const struct recorded *)clone->cursor.at;
    clone->strand.mark += gap_before(replay, clone, recorded);
    clone->passes += (recorded->flags & RECORDED_STARTS_PASS) != 0;
    clone->is_cued = true;
    return CUED;
}

/* The time of the cued frame. One that is too late moves every clone's schedule, so none is
 * skipped. */
static nanos keep_schedule(struct replay *replay, struct clone *clone, const struct factor *factor,
                           const struct sweep *sweep)
{
    if (clone->strand.ordinal++ > 0) /* a new clone has missed nothing */
        clone->strand.mark += replay->slip - clone->slip;
    clone->slip = replay->slip;
    nanos time = factor_time(factor, clone->strand.mark);
    if (LIKELY(time >= sweep->stale_before))
        return time;
    work late = factor_work(factor, sweep->now) - clone->strand.mark;
    clone->slip = replay->slip += late;
    clone->strand.mark += late;
    counter_add(&replay->slid, (uint64_t)(sweep->now - time));
    return sweep->now;
}

/* Returns when the clone is next due. `*wants_more` says that it only ran out of turns. */
static nanos play(const struct cohort *cohort, struct clone *clone, uint32_t copy, nanos due,
                  struct sweep *sweep, bool *wants_more)
{
    struct replay *replay = (struct replay *)cohort->model->feed;
    for (bool is_first = true;; is_first = false) {
        enum cue cue = clone->is_cued ? CUED : cue_next(replay, clone);
        if (cue == STARVED && sweep->now != NEVER)
            return nanos_max(sweep->until, sweep->now + RETRY_INTERVAL);
        if (cue == STARVED) { /* with no clock to keep, time waits for the reader */
            if (is_first)
                clock_sleep(RETRY_INTERVAL);
            return due;
        }
        if (cue == CUED)
            due = nanos_max(due, keep_schedule(replay, clone, cohort->factor, sweep));
        *wants_more = due < sweep->until && !is_first && sweep->spare == 0;
        if (due >= sweep->until || *wants_more)
            return due;
        sweep->spare -= !is_first;
        const struct recorded *recorded =
            cue == CUED ? (const struct recorded *)clone->cursor.at : NULL;
        *sweep->next++ = (struct arrival){.time = due,
                                          .recorded = recorded,
                                          .owner = cohort->owner,
                                          .copy = copy,
                                          .tag = address_shift(replay, clone, copy)};
        if (!recorded) {
            clone->strand.mark = WORK_NEVER;
            return NEVER;
        }
        clone->cursor.at += tape_record_bytes(recorded);
        clone->last_size = recorded->size;
        clone->is_cued = false;
    }
}

static void advance(const struct cohort *cohort, struct sweep *sweep)
{
    for (; sweep->slot < sweep->slots_end && *sweep->slot - cohort->first_slot < cohort->slots;
         sweep->slot++) {
        uint32_t slot = *sweep->slot;
        uint32_t rank = slot - cohort->first_slot;
        bool wants_more = false;
        sweep->dues[slot] = play(cohort, (struct clone *)cohort->strands + rank,
                                 cohort->first_copy + rank * cohort->copy_step, sweep->dues[slot],
                                 sweep, &wants_more);
        if (wants_more)
            *sweep->again++ = slot;
    }
}

const struct model_kind replay_model = {
    .name = "replay",
    .keys = replay_keys,
    .start = start,
    .advance = advance,
};
