/* Constant bit rate: one arrival in every slot. */
#include "traffic/model/model_private.h"

struct cbr {
    work interval;
    double jitter;
    nanos phase; /* negative when none is given */
};

struct cbr_strand {
    struct strand strand;
    double offset; /* of the next arrival from its slot */
};

static double draw_offset(const struct cbr *cbr, struct strand *strand)
{
    return cbr->jitter * (2 * random_uniform(&strand->random) - 1);
}

static void start(const void *parameters, struct strand *strand, struct birth birth)
{
    const struct cbr *cbr = parameters;
    struct cbr_strand *own = (struct cbr_strand *)strand;
    own->offset = draw_offset(cbr, strand);
    if (cbr->phase < 0 && (birth.count != 1 || birth.copy != 0)) {
        strand->mark = work_of(random_uniform(&strand->random) * work_to_double(cbr->interval));
        return;
    }
    nanos phase = nanos_max(cbr->phase, 0);
    own->offset = fmax(own->offset, (double)-phase); /* nothing leaves before the start */
    strand->mark = work_of_nanos(phase) + work_of_signed(own->offset);
}

static inline uint32_t arrive(const void *parameters, struct strand *strand)
{
    const struct cbr *cbr = parameters;
    strand->mark += cbr->interval;
    if (cbr->jitter > 0) {
        struct cbr_strand *own = (struct cbr_strand *)strand;
        strand->mark -= work_of_signed(own->offset);
        own->offset = draw_offset(cbr, strand);
        strand->mark += work_of_signed(own->offset);
    }
    return 0;
}

static void advance(const struct cohort *cohort, struct sweep *sweep)
{
    sweep_cohort(cohort, sweep, arrive, NULL);
}

static bool parse_interval(const struct node *node, const struct rate_basis *basis, struct cbr *cbr,
                           double *rate)
{
    if (!node_has(node, "interval")) {
        if (!node_has(node, "rate"))
            return node_fail(*node, "\"rate\" is missing; add it, or an \"interval\"");
        if (!model_rate(node_member(node, "rate"), basis, false, rate))
            return false;
        cbr->interval = work_between(*rate);
        return true;
    }
    double seconds = 0;
    struct node interval = node_member(node, "interval");
    if (!node_either(node, "rate", "interval") ||
        !node_positive(interval, DIMENSION_TIME, &seconds) ||
        !node_quantity(interval, DIMENSION_TIME, 1 / LIMIT_RATE, LIMIT_SECONDS, &seconds))
        return false;
    /* "20ms" means a whole number of nanoseconds, which a binary fraction of a second misses. */
    double span = seconds * 1e9;
    cbr->interval = work_of(fabs(span - round(span)) < span * 1e-15 ? round(span) : span);
    *rate = 1 / seconds;
    return true;
}

static bool parse(const struct node *node, const struct rate_basis *basis, struct model *model)
{
    struct cbr *cbr = arena_allocate(node->arena, 1, sizeof *cbr);
    cbr->phase = -1;
    double jitter = 0;
    if (!parse_interval(node, basis, cbr, &model->mean_rate) ||
        !node_span(node_member(node, "phase"), &cbr->phase) ||
        !node_quantity(node_member(node, "jitter"), DIMENSION_TIME, 0, LIMIT_SECONDS, &jitter))
        return false;
    double half = work_to_double(cbr->interval) / 2;
    if (jitter * 1e9 > half * (1 + 1e-12))
        return node_fail(node_member(node, "jitter"),
                         "packets would pass each other; give at most half the interval, %s",
                         phrase_time(half / 1e9).text);
    cbr->jitter = fmin(jitter * 1e9, half);
    model->parameters = cbr;
    model->strand_bytes = sizeof(struct cbr_strand);
    model->peak_rate = model->mean_rate;
    return true;
}

const struct model_kind cbr_model = {
    .name = "cbr",
    .keys = "rate interval phase jitter",
    .parse = parse,
    .start = start,
    .advance = advance,
};
