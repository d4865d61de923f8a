/* Poisson arrivals: independent exponential gaps. */
#include "traffic/model/model_private.h"

static inline uint32_t arrive(const void *mean_gap, struct strand *strand)
{
    strand->mark += work_of_draw(*(const double *)mean_gap * random_exponential(&strand->random));
    return 0;
}

static void start(const void *mean_gap, struct strand *strand, UNUSED struct birth birth)
{
    arrive(mean_gap, strand);
}

static void advance(const struct cohort *cohort, struct sweep *sweep)
{
    sweep_cohort(cohort, sweep, arrive, NULL);
}

static const struct key keys[] = {
    {"rate", ARRIVAL_RATE, AT(model, mean_rate), REQUIRED, .help = "the mean, for each copy"},
    {0},
};

static bool parse(const struct node *node, struct model *model)
{
    if (!keys_read(node, keys, model))
        return false;
    double *mean_gap = arena_allocate(node->arena, 1, sizeof *mean_gap);
    *mean_gap = 1e9 / model->mean_rate;
    model->parameters = mean_gap;
    model->strand_bytes = sizeof(struct strand);
    return true;
}

const struct model_kind poisson_model = {
    .name = "poisson",
    .keys = keys,
    .parse = parse,
    .start = start,
    .advance = advance,
};
