/* A voice call with silence suppression: a frame at each point of a grid that a spurt covers. */
#include "traffic/model/speech.h"

#include "traffic/dist/dist.h"
#include "traffic/model/model_private.h"

#define CODEC_NAMES "g711a g711u g722 g729 gsm opus"

/* RFC 3551 and RFC 7587. Opus runs at a constant 32 kbit/s. */
static const struct codec {
    nanos frame;
    uint32_t frame_bytes, clock_rate;
    uint8_t payload_type, silence;
} codecs[] = {
    {125 * MICROSECOND, 1, 8000, 8, 0xd5}, {125 * MICROSECOND, 1, 8000, 0, 0xff},
    {125 * MICROSECOND, 1, 8000, 9, 0xfa}, {10 * MILLISECOND, 10, 8000, 18, 0x00},
    {20 * MILLISECOND, 33, 8000, 3, 0xd8}, {2500 * MICROSECOND, 10, 48000, 111, 0x78},
};

struct speech {
    nanos interval;
    struct dist on, off;
};

/* `change` is the end of the current or coming spurt. Factors never touch the pace, so work is
 * time. */
struct speech_strand {
    struct strand strand;
    uint32_t tag; /* of the next frame */
};

/* Draws the spurt that begins at `begin`, or the first after it that is long enough. */
static void begin_spurt(const struct speech *speech, struct strand *strand, nanos next_frame,
                        nanos begin)
{
    double length = dist_draw(&speech->on, &strand->random);
    while (length < SHORTEST_SPURT) {
        begin =
            nanos_add(begin, nanos_from_seconds(length + dist_draw(&speech->off, &strand->random)));
        length = dist_draw(&speech->on, &strand->random);
    }
    strand->change = nanos_add(begin, nanos_from_seconds(length));
    if (begin == NEVER)
        strand->mark = WORK_NEVER;
    else if (begin > next_frame)
        strand->mark += work_of_nanos((begin - next_frame + speech->interval - 1) /
                                      speech->interval * speech->interval);
    ((struct speech_strand *)strand)->tag = TAG_MARKER;
}

static void start(const void *parameters, struct strand *strand, UNUSED struct birth birth)
{
    const struct speech *speech = parameters;
    struct random *random = &strand->random;
    nanos first_frame = (nanos)(random_uniform(random) * (double)speech->interval);
    strand->mark = work_of_nanos(first_frame);
    ((struct speech_strand *)strand)->tag = TAG_MARKER;

    if (random_uniform(random) * (speech->on.mean + speech->off.mean) >= speech->on.mean) {
        begin_spurt(speech, strand, first_frame,
                    nanos_from_seconds(dist_draw_remainder(&speech->off, random)));
        return;
    }
    /* A spurt with little left may have been too short all along. */
    double left = dist_draw_remainder(&speech->on, random);
    if (left < SHORTEST_SPURT && random_uniform(random) * dist_survival(&speech->on, left) >
                                     dist_at_least(&speech->on, SHORTEST_SPURT))
        begin_spurt(speech, strand, first_frame,
                    nanos_from_seconds(left + dist_draw(&speech->off, random)));
    else
        strand->change = nanos_from_seconds(left);
}

static inline uint32_t arrive(const void *parameters, struct strand *strand)
{
    struct speech_strand *own = (struct speech_strand *)strand;
    uint32_t tag = own->tag;
    own->tag = 0;
    strand->mark += work_of_nanos(((const struct speech *)parameters)->interval);
    return tag;
}

static void change(const void *parameters, struct strand *strand, const struct factor *factor)
{
    const struct speech *speech = parameters;
    nanos begin =
        nanos_add(strand->change, nanos_from_seconds(dist_draw(&speech->off, &strand->random)));
    begin_spurt(speech, strand, factor_time(factor, strand->mark), begin);
}

static void advance(const struct cohort *cohort, struct sweep *sweep)
{
    sweep_cohort(cohort, sweep, arrive, change);
}

static const struct key keys[] = {
    {"codec", KEY_WORD, .words = CODEC_NAMES, FLAG("codec", "NAME"),
     .help = "for speech: g711a, g711u, g722, g729, gsm or opus"},
    {"interval", KEY_SPAN, DEFAULT(0.020), RANGE(125e-6, 1), .is_checked_later = true,
     .help = "the speech in each packet"},
    {"on", PERIOD(SHORTEST_SPURT), AT(speech, on), .help = "talk spurts"},
    {"off", PERIOD(0), AT(speech, off), .help = "silences"},
    {0},
};

static bool parse_codec(const struct node *node, const struct codec **codec, nanos *interval)
{
    int position = 0;
    if (!key_read(node, keys, "codec", &position) || !key_read(node, keys, "interval", interval))
        return false;
    *codec = &codecs[position];
    if (*interval == 0 || *interval > SECOND || *interval % (*codec)->frame)
        return node_fail(node_member(node, "interval"),
                         "a packet holds whole frames of the codec; give a multiple of %s, up to 1 "
                         "s, with its unit",
                         phrase_time(nanos_to_seconds((*codec)->frame)).text);
    return true;
}

static bool parse_media(const struct node *node, struct media *media)
{
    const struct codec *codec;
    nanos interval;
    if (!parse_codec(node, &codec, &interval))
        return false;
    *media = (struct media){(uint32_t)(interval / codec->frame) * codec->frame_bytes,
                            codec->clock_rate, codec->payload_type, codec->silence};
    return true;
}

static bool parse(const struct node *node, UNUSED void *parameters, struct model *model)
{
    const struct codec *codec;
    struct speech *speech = arena_allocate(node->arena, 1, sizeof *speech);
    speech->on = dist_exponential(node->arena, 1, 0);
    speech->off = dist_exponential(node->arena, 1.15, 0.2);
    if (!parse_codec(node, &codec, &speech->interval) || !keys_read(node, keys, speech))
        return false;
    if (dist_at_least(&speech->on, SHORTEST_SPURT) < 0.01)
        return node_fail(
            node_member(node, "on"),
            "a spurt under 15 ms counts as silence, and nearly all of these are; lengthen them");

    double cycle = speech->on.mean + speech->off.mean;
    double talking = speech->on.mean - dist_partial_mean(&speech->on, nextafter(SHORTEST_SPURT, 0));
    model->parameters = speech;
    model->peak_rate = 1 / nanos_to_seconds(speech->interval);
    model->mean_rate = model->peak_rate * talking / cycle;
    model->change_rate = 1 / cycle;
    return true;
}

const struct model_kind speech_model = {
    .name = "speech",
    .keys = keys,
    .scales_population = true,
    .parse_media = parse_media,
    .strand_bytes = sizeof(struct speech_strand),
    .parse = parse,
    .start = start,
    .advance = advance,
};
