/* Many ON/OFF processes with Pareto periods, sent as one flow. Their sum has long memory. */
#include "traffic/model/onoff.h"

struct given {
    double rate, hurst, on, off;
    uint64_t members;
};

static const struct key keys[] = {
    {"rate", ARRIVAL_RATE, AT(given, rate), REQUIRED, .help = "the mean, for each copy"},
    {"hurst", KEY_NUMBER, AT(given, hurst), DEFAULT(0.8), POSITIVE, RANGE(0.5, 1 - 0x1p-53),
     .refusal = "%g is out of range; give at least 0.5 and less than 1, where the periods' mean "
                "becomes infinite",
     FLAG("hurst", "H"), .help = "the Hurst parameter, for selfsimilar"},
    {"sources", KEY_WHOLE, AT(given, members), DEFAULT(200), RANGE(1, LIMIT_AGGREGATE),
     .help = "the ON/OFF processes in each copy"},
    {"mean_on", KEY_SECONDS, AT(given, on), DEFAULT(0.010), RANGE(1e-7, LIMIT_SECONDS),
     .help = "their mean ON period"},
    {"mean_off", KEY_SECONDS, AT(given, off), DEFAULT(0.090), RANGE(1e-7, LIMIT_SECONDS),
     .help = "their mean OFF period"},
    {0},
};

static bool parse(const struct node *node, struct model *model)
{
    struct given given = {0};
    if (!keys_read(node, keys, &given))
        return false;
    double rate_while_on = given.rate / (double)given.members * (given.on + given.off) / given.on;
    if (rate_while_on > LIMIT_RATE)
        return node_fail(node_member(node, "rate"),
                         "bursts would be over the limit of %.0e packets a second; lower it, or "
                         "lengthen \"mean_on\"",
                         LIMIT_RATE);

    double shape = 3 - 2 * given.hurst;
    onoff_define(model, node->arena, rate_while_on, dist_pareto(node->arena, shape, given.on),
                 dist_pareto(node->arena, shape, given.off));
    model->strands = (uint32_t)given.members;
    model->mean_rate = given.rate;
    model->peak_rate *= (double)given.members;
    model->change_rate *= (double)given.members;
    return true;
}

const struct model_kind selfsimilar_model = {
    .name = "selfsimilar",
    .keys = keys,
    .parse = parse,
    .start = onoff_start,
    .advance = onoff_advance,
};
