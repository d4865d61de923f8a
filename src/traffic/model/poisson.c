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
