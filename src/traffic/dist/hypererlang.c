/* A mixture of branches, each a sum of equal exponential stages. */
#include "traffic/dist/family.h"

struct branches {
    struct key_list weights, stages, means;
};

static const struct key keys[] = {
    {"weights", SHARES, AT(branches, weights), .help = "they sum to 1"},
    {"stages", KEY_WHOLE, AT(branches, stages), RANGE(1, LIMIT_SHAPE), PER_WEIGHT, REQUIRED,
     .help = "in each branch"},
    {"means", SCALE, AT(branches, means), PER_WEIGHT, .help = "of each branch"},
    {0},
};

static bool define(const struct node *node, void *parameters, struct dist *dist)
{
    const struct branches *branches = parameters;
    struct dist *parts = arena_allocate(node->arena, branches->weights.count, sizeof *parts);
    for (size_t i = 0; i < branches->weights.count; i++) {
        double shape = (double)branches->stages.wholes[i];
        parts[i] = dist_gamma(node->arena, shape, branches->means.numbers[i] / shape);
    }
    *dist = dist_mixture(node->arena, parts, branches->weights.numbers, branches->weights.count);
    return true;
}

const struct family hypererlang_family = {
    .name = "hypererlang",
    .keys = keys,
    .size = sizeof(struct branches),
    .define = define,
};
