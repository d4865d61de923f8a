/* Constant bit rate: one arrival in every slot. */
#include "traffic/model/model_private.h"

struct cbr {
    double rate, seconds; /* either one gives the interval */
    work interval;
    double jitter; /* read in seconds, and kept in nanoseconds */
    nanos phase;   /* negative when none is given */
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
        double turn =
            birth.is_staggered ? (double)birth.copy / birth.count : random_uniform(&strand->random);
        strand->mark = work_of(turn * work_to_double(cbr->interval));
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

static const struct key keys[] = {
    {"rate", ARRIVAL_RATE, AT(cbr, rate), REQUIRED, .unless = "interval", .excludes = "interval",
     .alternative = ", or an \"interval\"", FLAG("rate", "RATE"),
     .help = "for each copy: 10kpps, 100Mbps, \"1Gbps L1\" or 50%"},
    {"interval", KEY_SECONDS, AT(cbr, seconds), POSITIVE, RANGE(1 / LIMIT_RATE, LIMIT_SECONDS),
     FLAG("interval", "TIME"), .help = "the gap, for cbr and speech"},
    {"phase", KEY_SPAN, AT(cbr, phase), .help = "the time of each copy's first packet"},
    {"jitter", KEY_SECONDS, AT(cbr, jitter), .help = "how far a packet may stray from its slot"},
    {0},
};

static bool parse(const struct node *node, void *parameters, struct model *model)
{
    struct cbr *cbr = parameters;
    /* "20ms" means a whole number of nanoseconds, which a binary fraction of a second misses. */
    double span = cbr->seconds * 1e9;
    cbr->interval = span == 0
                        ? work_between(cbr->rate)
                        : work_of(fabs(span - round(span)) < span * 1e-15 ? round(span) : span);
    cbr->phase = node_has(node, "phase") ? cbr->phase : -1;
    model->mean_rate = span == 0 ? cbr->rate : 1 / cbr->seconds;
    double half = work_to_double(cbr->interval) / 2;
    if (cbr->jitter * 1e9 > half * (1 + 1e-12))
        return node_fail(node_member(node, "jitter"),
                         "packets would pass each other; give at most half the interval, %s",
                         phrase_time(half / 1e9).text);
    cbr->jitter = fmin(cbr->jitter * 1e9, half);
    model->peak_rate = model->mean_rate;
    return true;
}

const struct model_kind cbr_model = {
    .name = "cbr",
    .keys = keys,
    .parameter_bytes = sizeof(struct cbr),
    .strand_bytes = sizeof(struct cbr_strand),
    .parse = parse,
    .start = start,
    .advance = advance,
};
