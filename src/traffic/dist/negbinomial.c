/* The failures before the n'th success. */
#include "traffic/dist/family.h"

static bool parse(const struct node *node, UNUSED enum dimension dimension, struct dist *dist)
{
    double n = 0;
    double p = 0;
    if (!node_require(node, "n p") || !node_positive(node_member(node, "n"), DIMENSION_NONE, &n) ||
        !node_fraction(node_member(node, "p"), &p))
        return false;
    if (p < 1e-15)
        return node_fail(node_member(node, "p"), "success would never come; give at least 1e-15");
    return dist_tabulate(node, n * (1 - p), 1 - p, dist);
}

const struct family negbinomial_family = {
    .name = "negbinomial",
    .keys = "n p",
    .parse = parse,
};
