/* The successes in n trials. */
#include "traffic/dist/family.h"

struct binomial {
    uint64_t n;
    double p;
};

static const struct key keys[] = {
    {"n", KEY_WHOLE, AT(binomial, n), RANGE(1, LIMIT_POPULATION), REQUIRED, .help = "the trials"},
    {"p", KEY_FRACTION, AT(binomial, p), REQUIRED, .help = "the chance of a success"},
    {0},
};

static bool define(const struct node *node, void *parameters, struct dist *dist)
{
    const struct binomial *binomial = parameters;
    if (binomial->p == 1) {
        *dist = dist_constant(node->arena, (double)binomial->n);
        return true;
    }
    double odds = binomial->p / (1 - binomial->p);
    return dist_tabulate(node, (double)binomial->n * odds, -odds, dist);
}

const struct family binomial_family = {
    .name = "binomial",
    .keys = keys,
    .size = sizeof(struct binomial),
    .define = define,
};
