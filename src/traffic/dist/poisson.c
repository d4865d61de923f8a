/* The number of independent events in a period. */
#include "traffic/dist/family.h"

static bool parse(const struct node *node, enum dimension dimension, struct dist *dist)
{
    double mean = 0;
    if (!node_require(node, "mean") || !node_positive(node_member(node, "mean"), dimension, &mean))
        return false;
    return dist_tabulate(node, mean, 0, dist);
}

const struct family poisson_family = {
    .name = "poisson",
    .keys = "mean",
    .parse = parse,
};
