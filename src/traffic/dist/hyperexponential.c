/* A mixture of exponentials. */
#include "traffic/dist/family.h"

static bool parse(const struct node *node, enum dimension dimension, struct dist *dist)
{
    double *weights;
    size_t count;
    struct node means = node_member(node, "means");
    if (!node_require(node, "weights means") ||
        !dist_parse_shares(node_member(node, "weights"), &weights, &count) ||
        !node_list(means, count, count))
        return false;
    struct dist *parts = arena_allocate(node->arena, count, sizeof *parts);
    for (size_t i = 0; i < count; i++) {
        double mean = 0;
        if (!node_positive(node_item(&means, i), dimension, &mean))
            return false;
        parts[i] = dist_exponential(node->arena, mean, 0);
    }
    *dist = dist_mixture(node->arena, parts, weights, count);
    return true;
}

const struct family hyperexponential_family = {
    .name = "hyperexponential",
    .keys = "weights means",
    .parse = parse,
};
