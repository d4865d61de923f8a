/* 1 with probability p, and otherwise 0. */
#include "traffic/dist/family.h"

static bool parse(const struct node *node, UNUSED enum dimension dimension, struct dist *dist)
{
    double p = 0;
    if (!node_require(node, "p") || !node_fraction(node_member(node, "p"), &p))
        return false;
    *dist = dist_choice(node->arena, (double[]){0, 1}, (double[]){1 - p, p}, 2);
    return true;
}

const struct family bernoulli_family = {
    .name = "bernoulli",
    .keys = "p",
    .parse = parse,
};
