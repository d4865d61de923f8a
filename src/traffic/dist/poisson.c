/* The number of independent events in a period. */
#include "traffic/dist/family.h"

static const struct key keys[] = {
    {"mean", SCALE, AT_START(double), .help = "the mean"},
    {0},
};

static bool define(const struct node *node, void *parameters, struct dist *dist)
{
    return dist_tabulate(node, *(double *)parameters, 0, dist);
}

const struct family poisson_family = {
    .name = "poisson",
    .keys = keys,
    .size = sizeof(double),
    .define = define,
};
