/* Many ON/OFF processes with Pareto periods, sent as one flow. Their sum has long memory. */
#include "traffic/model/onoff.h"

static bool parse(const struct node *node, const struct rate_basis *basis, struct model *model)
{
    double rate = 0;
    double hurst = 0.8;
    double mean_on = 0.010;
    double mean_off = 0.090;
    uint64_t members = 200;
    if (!node_require(node, "rate") ||
        !model_rate(node_member(node, "rate"), basis, false, &rate) ||
        !node_positive(node_member(node, "hurst"), DIMENSION_NONE, &hurst) ||
        !node_whole(node_member(node, "sources"), 1, LIMIT_AGGREGATE, &members) ||
        !node_quantity(node_member(node, "mean_on"), DIMENSION_TIME, 1e-7, LIMIT_SECONDS,
                       &mean_on) ||
        !node_quantity(node_member(node, "mean_off"), DIMENSION_TIME, 1e-7, LIMIT_SECONDS,
                       &mean_off))
        return false;
    if (hurst < 0.5 || hurst >= 1)
        return node_fail(node_member(node, "hurst"),
                         "%g is out of range; give at least 0.5 and less than 1, where the "
                         "periods' mean becomes infinite",
                         hurst);
    double rate_while_on = rate / (double)members * (mean_on + mean_off) / mean_on;
    if (rate_while_on > LIMIT_RATE)
        return node_fail(node_member(node, "rate"),
                         "bursts would be over the limit of %.0e packets a second; lower it, or "
                         "lengthen \"mean_on\"",
                         LIMIT_RATE);

    double shape = 3 - 2 * hurst;
    onoff_define(model, node->arena, rate_while_on, dist_pareto(node->arena, shape, mean_on),
                 dist_pareto(node->arena, shape, mean_off));
    model->strands = (uint32_t)members;
    model->mean_rate = rate;
    model->peak_rate *= (double)members;
    model->change_rate *= (double)members;
    return true;
}

const struct model_kind selfsimilar_model = {
    .name = "selfsimilar",
    .keys = "rate hurst sources mean_on mean_off",
    .parse = parse,
    .start = onoff_start,
    .advance = onoff_advance,
};
