/* 1 with probability p, and otherwise 0. */
#include "traffic/dist/family.h"

static const struct key keys[] = {
    {"p", KEY_FRACTION, AT_START(double), REQUIRED, .help = "the chance of a success"},
    {0},
};

static bool define(const struct node *node, void *parameters, struct dist *dist)
{
    double p = *(double *)parameters;
    *dist = dist_choice(node->arena, (double[]){0, 1}, (double[]){1 - p, p}, 2);
    return true;
}

const struct family bernoulli_family = {
    .name = "bernoulli",
    .keys = keys,
    .size = sizeof(double),
    .define = define,
};
