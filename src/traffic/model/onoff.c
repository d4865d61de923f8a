/* Constant rate during ON periods, and silence during OFF ones: alone, or many together. */
#include "traffic/dist/dist.h"
#include "traffic/model/model_private.h"

struct onoff {
    work interval;
    struct dist on, off;
    double rate;

    /* Of an aggregate. */
    double hurst, mean_on, mean_off;
    uint64_t members;
};

/* While it is off, `mark` is WORK_NEVER. */
struct onoff_strand {
    struct strand strand;
    /* The part of a gap that an OFF period cut short. Starting afresh would raise the mean. */
    double remaining;
};

static void start(const void *parameters, struct strand *strand, UNUSED struct birth birth)
{
    const struct onoff *onoff = parameters;
    struct onoff_strand *own = (struct onoff_strand *)strand;
    own->remaining = random_uniform(&strand->random) * work_to_double(onoff->interval);
    bool on = random_uniform(&strand->random) * (onoff->on.mean + onoff->off.mean) < onoff->on.mean;
    strand->mark = on ? work_of(own->remaining) : WORK_NEVER;
    strand->change =
        nanos_from_seconds(dist_draw_remainder(on ? &onoff->on : &onoff->off, &strand->random));
}

static inline uint32_t arrive(const void *parameters, struct strand *strand)
{
    strand->mark += ((const struct onoff *)parameters)->interval;
    return 0;
}

static inline void change(const void *parameters, struct strand *strand,
                          const struct factor *factor)
{
    const struct onoff *onoff = parameters;
    struct onoff_strand *own = (struct onoff_strand *)strand;
    work now = factor_work(factor, strand->change);
    bool turns_on = strand->mark == WORK_NEVER;
    if (turns_on) {
        strand->mark = now + work_of_signed(own->remaining);
    } else {
        own->remaining = work_to_double(strand->mark - now);
        strand->mark = WORK_NEVER;
    }
    double period = dist_draw(turns_on ? &onoff->on : &onoff->off, &strand->random);
    strand->change = nanos_add(strand->change, nanos_from_seconds(period));
}

static void advance(const struct cohort *cohort, struct sweep *sweep)
{
    sweep_cohort(cohort, sweep, arrive, change);
}

static const struct key keys[] = {
    {"rate", ARRIVAL_RATE, AT(onoff, rate), REQUIRED, .help = "during ON periods"},
    {"on", PERIOD(1e-9), AT(onoff, on), REQUIRED, FLAG("on", "TIME"),
     .help = "ON periods: a time, or a distribution as JSON"},
    {"off", PERIOD(0), AT(onoff, off), REQUIRED, FLAG("off", "TIME"),
     .help = "OFF periods, likewise"},
    {0},
};

static bool parse(const struct node *node, void *parameters, struct model *model)
{
    struct onoff *onoff = parameters;
    if (onoff->on.mean < 1e-9)
        return node_fail(node_member(node, "on"),
                         "every ON period is zero, so nothing would be sent; give them a length");
    onoff->interval = work_between(onoff->rate);
    model->mean_rate = onoff->rate * onoff->on.mean / (onoff->on.mean + onoff->off.mean);
    model->peak_rate = onoff->rate;
    model->change_rate = 2 / (onoff->on.mean + onoff->off.mean);
    return true;
}

const struct model_kind onoff_model = {
    .name = "onoff",
    .keys = keys,
    .parameter_bytes = sizeof(struct onoff),
    .strand_bytes = sizeof(struct onoff_strand),
    .parse = parse,
    .start = start,
    .advance = advance,
};

/* Many ON/OFF processes with Pareto periods, sent as one flow. Their sum has long memory. */
static const struct key aggregate_keys[] = {
    {"rate", ARRIVAL_RATE, AT(onoff, rate), REQUIRED, .help = "the mean, for each copy"},
    {"hurst", KEY_NUMBER, AT(onoff, hurst), DEFAULT(0.8), POSITIVE, RANGE(0.5, 1 - 0x1p-53),
     .refusal = "%g is out of range; give at least 0.5 and less than 1, where the periods' mean "
                "becomes infinite",
     FLAG("hurst", "H"), .help = "the Hurst parameter, for selfsimilar"},
    {"sources", KEY_WHOLE, AT(onoff, members), DEFAULT(200), RANGE(1, LIMIT_AGGREGATE),
     .help = "the ON/OFF processes in each copy"},
    {"mean_on", KEY_SECONDS, AT(onoff, mean_on), DEFAULT(0.010), RANGE(1e-7, LIMIT_SECONDS),
     .help = "their mean ON period"},
    {"mean_off", KEY_SECONDS, AT(onoff, mean_off), DEFAULT(0.090), RANGE(1e-7, LIMIT_SECONDS),
     .help = "their mean OFF period"},
    {0},
};

static bool parse_aggregate(const struct node *node, void *parameters, struct model *model)
{
    struct onoff *onoff = parameters;
    double members = (double)onoff->members;
    double rate_while_on =
        onoff->rate / members * (onoff->mean_on + onoff->mean_off) / onoff->mean_on;
    if (rate_while_on > LIMIT_RATE)
        return node_fail(node_member(node, "rate"),
                         "bursts would be over the limit of %.0e packets a second; lower it, or "
                         "lengthen \"mean_on\"",
                         LIMIT_RATE);

    onoff->interval = work_between(rate_while_on);
    onoff->on = dist_pareto(node->arena, 3 - 2 * onoff->hurst, onoff->mean_on);
    onoff->off = dist_pareto(node->arena, 3 - 2 * onoff->hurst, onoff->mean_off);
    model->strands = (uint32_t)onoff->members;
    model->mean_rate = onoff->rate;
    model->peak_rate = rate_while_on * members;
    model->change_rate = 2 / (onoff->on.mean + onoff->off.mean) * members;
    return true;
}

const struct model_kind selfsimilar_model = {
    .name = "selfsimilar",
    .keys = aggregate_keys,
    .parameter_bytes = sizeof(struct onoff),
    .strand_bytes = sizeof(struct onoff_strand),
    .parse = parse_aggregate,
    .start = start,
    .advance = advance,
};
