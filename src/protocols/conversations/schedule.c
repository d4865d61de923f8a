#include "protocols/conversations/schedule.h"

#include "traffic/model/model_private.h"
#include "traffic/replay/replay.h"

struct clone {
    struct strand strand;
    uint64_t opened;
};

static void start(const void *parameters, struct strand *strand, struct birth birth)
{
    const struct schedule *schedule = parameters;
    strand->mark = work_of(replay_turn_of(strand, birth) * schedule->stagger);
}

static inline uint32_t arrive(const void *parameters, struct strand *strand)
{
    const struct schedule *schedule = parameters;
    const struct conversations *all = schedule->all;
    struct clone *clone = (struct clone *)strand;
    const struct conversation *own = &all->each[clone->opened++ % all->count];
    uint32_t tag = tag_of(own->lengths[SIDE_CLIENT]);
    if (clone->opened % all->count > 0) {
        strand->mark += work_of_nanos(own[1].start - own->start);
    } else if (clone->opened / all->count != schedule->passes) {
        strand->mark += work_of(schedule->period) - work_of_nanos(own->start - all->each->start);
    } else {
        strand->mark = WORK_NEVER;
        tag |= TAG_LAST;
    }
    return tag;
}

static void advance(const struct cohort *cohort, struct sweep *sweep)
{
    sweep_cohort(cohort, sweep, arrive, NULL);
}

const struct model_kind schedule_model = {
    .name = "replay",
    .keys = replay_keys,
    .strand_bytes = sizeof(struct clone),
    .start = start,
    .advance = advance,
};
