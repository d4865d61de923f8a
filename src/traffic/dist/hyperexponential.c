/* A mixture of exponentials. */
#include "traffic/dist/family.h"

struct branches {
    struct key_list weights, means;
};

static const struct key keys[] = {
    {"weights", SHARES, AT(branches, weights), .help = "they sum to 1"},
    {"means", SCALE, AT(branches, means), PER_WEIGHT, .help = "of each branch"},
    {0},
};

static bool define(const struct node *node, void *parameters, struct dist *dist)
{
    const struct branches *branches = parameters;
    struct dist *parts = arena_allocate(node->arena, branches->weights.count, sizeof *parts);
    for (size_t i = 0; i < branches->weights.count; i++)
        parts[i] = dist_exponential(node->arena, branches->means.numbers[i], 0);
    *dist = dist_mixture(node->arena, parts, branches->weights.numbers, branches->weights.count);
    return true;
}

const struct family hyperexponential_family = {
    .name = "hyperexponential",
    .keys = keys,
    .size = sizeof(struct branches),
    .define = define,
};
