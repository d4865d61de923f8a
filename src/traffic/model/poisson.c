/* Poisson arrivals: independent exponential gaps. */
#include "traffic/model/model_private.h"
#include "traffic/model/poisson_lanes.h"

#define BATCH (16 * LANES)

static inline uint32_t arrive(const void *mean_gap, struct strand *strand)
{
    strand->mark += work_of_draw(*(const double *)mean_gap * random_exponential(&strand->random));
    return 0;
}

static void start(const void *mean_gap, struct strand *strand, UNUSED struct birth birth)
{
    arrive(mean_gap, strand);
}

/* How many of the next slots are the cohort's, in whole groups. */
static size_t next_batch(const struct cohort *cohort, const struct sweep *sweep)
{
    size_t left = (size_t)(sweep->slots_end - sweep->slot);
    size_t count = 0;
    while (count < BATCH && count + LANES <= left &&
           sweep->slot[count + LANES - 1] - cohort->first_slot < cohort->slots)
        count += LANES;
    return count;
}

/* As sweep_cohort(), with one event for each slot. */
static void sweep_batch(const struct cohort *shared, struct sweep *sweep, size_t count)
{
    const struct cohort cohort = *shared;
    const uint32_t *slots = sweep->slot;
    const nanos until = sweep->until;
    struct arrival *arrivals = sweep->next;
    nanos *dues = sweep->dues;
    for (size_t i = 0; i < count; i++) {
        uint32_t rank = slots[i] - cohort.first_slot;
        struct strand *strand = (struct strand *)cohort.strands + rank;
        __builtin_prefetch(strand, 1);
        __builtin_prefetch(&strand->ordinal, 1);
        arrivals[i].time = dues[slots[i]];
        arrivals[i].lead = strand;
        arrivals[i].owner = cohort.owner;
        arrivals[i].copy = cohort.first_copy + rank * cohort.copy_step;
        arrivals[i].tag = 0;
    }
    _Alignas(CACHE_LINE) nanos times[BATCH];
    poisson_lanes_step(arrivals, count, *(const double *)cohort.model->parameters, cohort.factor,
                       times);
    uint32_t *again = sweep->again;
    for (size_t i = 0; i < count; i++) {
        uint32_t slot = slots[i];
        nanos time = nanos_max(arrivals[i].time, times[i]);
        dues[slot] = time;
        *again = slot;
        again += time < until;
    }
    sweep->slot += count;
    sweep->next += count;
    sweep->again = again;
}

static void advance(const struct cohort *cohort, struct sweep *sweep)
{
    if (cohort->slots >= LANES && sweep->spare == 0 && cohort->factor->is_plain &&
        lanes_are_supported())
        for (size_t count; (count = next_batch(cohort, sweep)) > 0;)
            sweep_batch(cohort, sweep, count);
    sweep_cohort(cohort, sweep, arrive, NULL);
}

static const struct key keys[] = {
    {"rate", ARRIVAL_RATE, AT_START(double), REQUIRED, .help = "the mean, for each copy"},
    {0},
};

static bool parse(UNUSED const struct node *node, void *parameters, struct model *model)
{
    double *value = parameters; /* read as a rate, and kept as the mean gap */
    model->mean_rate = *value;
    *value = 1e9 / model->mean_rate;
    return true;
}

const struct model_kind poisson_model = {
    .name = "poisson",
    .keys = keys,
    .parameter_bytes = sizeof(double),
    .strand_bytes = sizeof(struct strand),
    .parse = parse,
    .start = start,
    .advance = advance,
};
