/* Independent gaps from any distribution. */
#include "traffic/dist/dist.h"
#include "traffic/model/model_private.h"

static void start(const void *gap, struct strand *strand, UNUSED struct birth birth)
{
    strand->mark = work_of_draw(1e9 * dist_draw_remainder(gap, &strand->random));
}

static inline uint32_t arrive(const void *gap, struct strand *strand)
{
    strand->mark += work_of_draw(1e9 * dist_draw(gap, &strand->random));
    return 0;
}

static void advance(const struct cohort *cohort, struct sweep *sweep)
{
    sweep_cohort(cohort, sweep, arrive, NULL);
}

static const struct key keys[] = {
    {"gap", PERIOD(1 / LIMIT_RATE), AT_START(struct dist), REQUIRED, .help = "between arrivals"},
    {0},
};

static bool parse(const struct node *node, void *parameters, struct model *model)
{
    struct dist *gap = parameters;
    if (gap->mean * LIMIT_RATE < 1)
        return node_fail(node_member(node, "gap"),
                         "the gaps are all zero, or nearly, so time would not pass; lengthen them, "
                         "or use \"batch\"");
    model->mean_rate = 1 / gap->mean;
    model->peak_rate = gap->least > 0 ? 1 / gap->least : INFINITY;
    return true;
}

const struct model_kind renewal_model = {
    .name = "renewal",
    .keys = keys,
    .parameter_bytes = sizeof(struct dist),
    .strand_bytes = sizeof(struct strand),
    .parse = parse,
    .start = start,
    .advance = advance,
};
