/* The successes in n trials. */
#include "traffic/dist/family.h"

static bool parse(const struct node *node, UNUSED enum dimension dimension, struct dist *dist)
{
    uint64_t n = 0;
    double p = 0;
    if (!node_require(node, "n p") ||
        !node_whole(node_member(node, "n"), 1, LIMIT_POPULATION, &n) ||
        !node_fraction(node_member(node, "p"), &p))
        return false;
    if (p == 1) {
        *dist = dist_constant(node->arena, (double)n);
        return true;
    }
    double odds = p / (1 - p);
    return dist_tabulate(node, (double)n * odds, -odds, dist);
}

const struct family binomial_family = {
    .name = "binomial",
    .keys = "n p",
    .parse = parse,
};
