/* A mixture of branches, each a sum of equal exponential stages. */
#include "traffic/dist/family.h"

static bool parse(const struct node *node, enum dimension dimension, struct dist *dist)
{
    double *weights;
    size_t count;
    struct node means = node_member(node, "means");
    struct node stages = node_member(node, "stages");
    if (!node_require(node, "weights stages means") ||
        !dist_parse_shares(node_member(node, "weights"), &weights, &count) ||
        !node_list(means, count, count) || !node_list(stages, count, count))
        return false;
    struct dist *parts = arena_allocate(node->arena, count, sizeof *parts);
    for (size_t i = 0; i < count; i++) {
        double mean = 0;
        uint64_t shape = 1;
        if (!node_positive(node_item(&means, i), dimension, &mean) ||
            !node_whole(node_item(&stages, i), 1, LIMIT_SHAPE, &shape))
            return false;
        parts[i] = dist_gamma(node->arena, (double)shape, mean / (double)shape);
    }
    *dist = dist_mixture(node->arena, parts, weights, count);
    return true;
}

const struct family hypererlang_family = {
    .name = "hypererlang",
    .keys = "weights stages means",
    .parse = parse,
};
