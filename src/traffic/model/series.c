/* A time series gives the packets or bytes of each slot, which are spread evenly over it. */
#include <strings.h>

#include "traffic/dist/dist.h"
#include "traffic/model/model_private.h"
#include "traffic/model/process.h"
#include "util/stable_math.h"

#define USUAL_FRAME 1514
#define SQRT_TWO_PI 2.5066282746310002

/* Fewer packets than this in a slot count as none, so that a gap stays finite. */
#define LEAST_PACKETS 1e-9

struct series {
    struct process process;
    nanos slot;
    double mean, stddev;
    struct dist marginal;           /* with no family where there is none */
    double most_amount;             /* of one slot */
    uint32_t least_size, full_size; /* 0 where the unit is packets */
};

/* One slot's bytes as frames, of which only the last may be short. */
struct cut {
    uint64_t frames;
    uint32_t last_size;
    double carried; /* too few bytes for a frame, which wait for the next slot */
};

/*
 * With bytes, a strand goes round its slot's frames: once at a factor of 1, and otherwise as far as
 * the work takes it. The next slot resumes at the same point of the round, so the load is in
 * proportion to any factor.
 */
struct series_strand {
    struct strand strand;
    packed_work gap;
    uint64_t frame; /* the next to leave */
    struct cut cut;
    double offset;   /* of each frame within its share of the round */
    double progress; /* as the slot began: the part of a gap to go, or of the round gone */
    struct process_position position;
    double numbers[];
};

static double draw_amount(const struct series *series, struct series_strand *own)
{
    double value = process_step(&series->process, &own->position, own->numbers);
    double amount = series->mean + series->stddev * value;
    if (series->marginal.family)
        amount = dist_quantile(&series->marginal,
                               fmin(fmax(stable_normal_survival(-value), 0x1p-53), 1 - 0x1p-53));
    return amount > 0 ? fmin(amount, series->most_amount) : 0;
}

static struct cut cut_into_frames(const struct series *series, double bytes)
{
    double full = floor(bytes / series->full_size);
    double rest = bytes - full * series->full_size;
    if (rest < series->least_size)
        return (struct cut){(uint64_t)full, series->full_size, fmax(rest, 0)};
    return (struct cut){(uint64_t)full + 1, (uint32_t)rest, rest - floor(rest)};
}

static void begin_slot(const struct series *series, struct series_strand *own, work now)
{
    double packets = draw_amount(series, own);
    double gaps_ahead = own->progress;
    if (series->full_size) {
        own->cut = cut_into_frames(series, packets + own->cut.carried);
        packets = (double)own->cut.frames;
        double reached = own->progress * packets - own->offset;
        double next = ceil(reached);
        gaps_ahead = next - reached;
        own->frame = next > 0 && next < packets ? (uint64_t)next : 0;
    }
    own->strand.mark = WORK_NEVER;
    if (packets < LEAST_PACKETS)
        return;
    own->gap = work_of((double)series->slot / packets);
    own->strand.mark = now + work_of(gaps_ahead * work_to_double(own->gap));
}

static void end_slot(const struct series *series, struct series_strand *own, work now)
{
    if (own->strand.mark == WORK_NEVER)
        return;
    own->progress = fmax(work_to_double(own->strand.mark - now), 0) / work_to_double(own->gap);
    if (series->full_size) {
        double round = ((double)own->frame + own->offset - own->progress) / (double)own->cut.frames;
        own->progress = round - floor(round);
    }
}

static void start(const void *parameters, struct strand *strand, struct birth birth)
{
    const struct series *series = parameters;
    struct series_strand *own = (struct series_strand *)strand;
    own->position.random = random_stream(random_bits(&strand->random));
    process_start(&series->process, &own->position, own->numbers);
    double gone = birth.count == 1 && birth.copy == 0 ? 0 : random_uniform(&strand->random);
    strand->change = series->slot - (nanos)(gone * (double)series->slot);
    own->progress = series->full_size ? gone : random_uniform(&strand->random);
    /* Clear of a slot's edges, where rounding would move a frame into the next. */
    own->offset = 0.1 + 0.8 * random_uniform(&strand->random);
    begin_slot(series, own, 0);
}

static inline uint32_t arrive(const void *parameters, struct strand *strand)
{
    const struct series *series = parameters;
    struct series_strand *own = (struct series_strand *)strand;
    strand->mark += own->gap;
    if (++own->frame != own->cut.frames)
        return tag_of(series->full_size);
    own->frame = 0;
    return tag_of(own->cut.last_size);
}

static void change(const void *parameters, struct strand *strand, const struct factor *factor)
{
    const struct series *series = parameters;
    work now = factor_work(factor, strand->change);
    end_slot(series, (struct series_strand *)strand, now);
    begin_slot(series, (struct series_strand *)strand, now);
    strand->change = nanos_add(strand->change, series->slot);
}

static void advance(const struct cohort *cohort, struct sweep *sweep)
{
    sweep_cohort(cohort, sweep, arrive, change);
}

/* With negative values as 0. An integrated process has no mean, so this is where it starts. */
static double mean_amount(const struct series *series)
{
    if (series->marginal.family)
        return series->marginal.mean -
               (series->marginal.least < 0 ? dist_partial_mean(&series->marginal, 0) : 0);
    if (series->mean >= 10 * series->stddev || process_is_integrated(&series->process))
        return series->mean;
    double z = series->mean / series->stddev;
    return series->mean * stable_normal_survival(-z) +
           series->stddev * stable_exp(-z * z / 2) / SQRT_TWO_PI;
}

/* The mean share of a frame that a slot leaves unfilled. Carried bytes deny it a closed form. */
static double mean_unfilled(const struct series *series)
{
    const int slots = 16384;
    struct random random = random_stream(0);
    struct cut cut = {0};
    double unfilled = 0;
    for (int i = 0; i < slots; i++) {
        double bytes = series->marginal.family
                           ? dist_draw(&series->marginal, &random)
                           : series->mean + series->stddev * random_normal(&random);
        cut = cut_into_frames(series, fmin(fmax(bytes, 0), series->most_amount) + cut.carried);
        unfilled += series->full_size - cut.last_size;
    }
    return unfilled / series->full_size / slots;
}

static const struct key keys[] = {
    {"slot", KEY_SPAN, AT(series, slot), RANGE(1 / LIMIT_CHANGE_RATE, LIMIT_SECONDS), REQUIRED,
     .is_checked_later = true, .help = "the time that each value covers"},
    {"mean", KEY_SIZE, AT(series, mean), RANGE(0, LIMIT_EXACT), REQUIRED, .unless = "marginal",
     .help = "in a slot"},
    {"stddev", KEY_SIZE, AT(series, stddev), RANGE(0, LIMIT_EXACT), REQUIRED, .unless = "marginal",
     .help = "the standard deviation"},
    {"unit", KEY_WORD, .words = "packets bytes", .help = "what the values count"},
    {"process", KEY_OBJECT, OBJECT("process", process_keys),
     .help = "how slots depend on earlier ones"},
    {"marginal", KEY_SIZE, OR_DIST, .help = "the distribution of the values"},
    {0},
};

static bool read_marginal(const struct node *node, struct series *series)
{
    struct node marginal = node_member(node, "marginal");
    if (marginal.json && process_is_integrated(&series->process))
        return node_fail(marginal, "an integrated process has no marginal distribution; remove "
                                   "this key, or give a \"d\" below 0.5");
    if (!dist_parse(marginal, node->dimension, &series->marginal))
        return false;
    if (!(mean_amount(series) >= LEAST_PACKETS))
        return node_fail(marginal.json ? marginal : node_member(node, "mean"),
                         "the slots would be empty, so nothing would be sent; raise it");
    return true;
}

static bool read_frame_size(const struct node *node, const struct rate_basis *basis,
                            struct series *series)
{
    const struct node *source = node->parent;
    struct node size = node_member(source, node_has(source, "payload") ? "payload" : "size");
    const char *text = json_string_value(size.json);
    if (basis->has_size && !size.json)
        return node_fail(node_member(source, "content"),
                         "a series in bytes chooses the sizes; remove this key, or count packets");
    if (json_is_object(size.json) || json_is_array(size.json) ||
        (text && strcasecmp(text, "imix") == 0))
        return node_fail(size, "a series in bytes is cut into frames of one largest size; give a "
                               "number of bytes");
    series->least_size = basis->least_size ? basis->least_size : 1;
    double full = basis->has_size ? basis->given_size : fmin(USUAL_FRAME, basis->most_size);
    series->full_size = (uint32_t)fmax(full, series->least_size);
    return true;
}

static bool parse(const struct node *node, UNUSED void *parameters, struct model *model)
{
    struct series *series = arena_allocate(node->arena, 1, sizeof *series);
    int in_bytes = 0;
    struct node counted = *node;
    if (!key_read(node, keys, "unit", &in_bytes))
        return false;
    counted.dimension = in_bytes ? DIMENSION_SIZE : DIMENSION_NONE;
    if (!keys_read(&counted, keys, series) ||
        !process_parse(node_member(node, "process"), &series->process) ||
        !read_marginal(&counted, series) ||
        (in_bytes && !read_frame_size(node, node->basis, series)))
        return false;
    if (series->slot == 0)
        return node_fail(node_member(node, "slot"), "a slot needs a length; give at least 100ns");
    double seconds = nanos_to_seconds(series->slot);
    double packets = mean_amount(series);
    series->most_amount =
        fmin(LIMIT_RATE * seconds * (in_bytes ? series->full_size : 1), LIMIT_EXACT);
    if (packets > series->most_amount)
        return node_fail(node_member(node, node_has(node, "marginal") ? "marginal" : "mean"),
                         "that is over the limit of %.0e packets a second for one copy; lower it",
                         LIMIT_RATE);
    if (in_bytes) {
        packets = packets / series->full_size + mean_unfilled(series);
        model->sets_sizes = true;
        model->mean_size = mean_amount(series) / packets;
        model->most_size = series->full_size;
    }
    model->parameters = series;
    model->strand_bytes += (uint32_t)(process_numbers(&series->process) * sizeof(double));
    model->mean_rate = packets / seconds;
    model->change_rate = 1 / seconds;
    return true;
}

const struct model_kind series_model = {
    .name = "series",
    .keys = keys,
    .strand_bytes = sizeof(struct series_strand),
    .parse = parse,
    .start = start,
    .advance = advance,
};
