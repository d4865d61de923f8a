/* A mixture of branches, each a sum of equal exponential stages, or one exponential. */
#include "traffic/dist/family.h"

struct branches {
    struct key_list weights, stages, means;
};

static const struct key hypererlang_keys[] = {
    {"weights", SHARES, AT(branches, weights), .help = "they sum to 1"},
    {"stages", KEY_WHOLE, AT(branches, stages), RANGE(1, LIMIT_SHAPE), PER_WEIGHT, REQUIRED,
     .help = "in each branch"},
    {"means", SCALE, AT(branches, means), PER_WEIGHT, .help = "of each branch"},
    {0},
};

static const struct key hyperexponential_keys[] = {
    {"weights", SHARES, AT(branches, weights), .help = "they sum to 1"},
    {"means", SCALE, AT(branches, means), PER_WEIGHT, .help = "of each branch"},
    {0},
};

static bool define(const struct node *node, void *parameters, struct dist *dist)
{
    const struct branches *branches = parameters;
    struct dist *parts = arena_allocate(node->arena, branches->weights.count, sizeof *parts);
    for (size_t i = 0; i < branches->weights.count; i++) {
        double mean = branches->means.numbers[i];
        double shape = branches->stages.count ? (double)branches->stages.wholes[i] : 0;
        parts[i] = shape > 0 ? dist_gamma(node->arena, shape, mean / shape)
                             : dist_exponential(node->arena, mean, 0);
    }
    *dist = dist_mixture(node->arena, parts, branches->weights.numbers, branches->weights.count);
    return true;
}

const struct family hypererlang_family = {
    .name = "hypererlang",
    .keys = hypererlang_keys,
    .size = sizeof(struct branches),
    .define = define,
};

const struct family hyperexponential_family = {
    .name = "hyperexponential",
    .keys = hyperexponential_keys,
    .size = sizeof(struct branches),
    .define = define,
};
