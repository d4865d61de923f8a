/* The failures before the n'th success. */
#include "traffic/dist/family.h"

struct negbinomial {
    double n, p;
};

static const struct key keys[] = {
    {"n", KEY_NUMBER, AT(negbinomial, n), POSITIVE, REQUIRED, .help = "the successes"},
    {"p", KEY_FRACTION, AT(negbinomial, p), REQUIRED, EVENTUAL, .help = "the chance of a success"},
    {0},
};

static bool define(const struct node *node, void *parameters, struct dist *dist)
{
    const struct negbinomial *given = parameters;
    return dist_tabulate(node, given->n * (1 - given->p), 1 - given->p, dist);
}

const struct family negbinomial_family = {
    .name = "negbinomial",
    .keys = keys,
    .size = sizeof(struct negbinomial),
    .define = define,
};
