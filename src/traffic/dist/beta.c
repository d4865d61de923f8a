/* A density in proportion to (x - low)^(shape1 - 1) (high - x)^(shape2 - 1). */
#include "traffic/dist/family.h"

struct beta {
    double shape1, shape2, low, high;
};

extern const struct family beta_family;

static double draw(const void *parameters, struct random *random)
{
    const struct beta *beta = parameters;
    double part = random_gamma(random, beta->shape1);
    double share = part / (part + random_gamma(random, beta->shape2));
    return fmin(beta->low + share * (beta->high - beta->low), beta->high);
}

static double survival(const void *parameters, double x)
{
    const struct beta *beta = parameters;
    return stable_beta_lower(beta->shape2, beta->shape1, beta->high - x, x - beta->low);
}

static double density(const void *parameters, double x)
{
    const struct beta *beta = parameters;
    double width = beta->high - beta->low;
    double rise = beta->shape1 == 1 ? 0 : (beta->shape1 - 1) * stable_log((x - beta->low) / width);
    double fall = beta->shape2 == 1 ? 0 : (beta->shape2 - 1) * stable_log((beta->high - x) / width);
    return stable_exp(rise + fall - stable_log_beta(beta->shape1, beta->shape2)) / width;
}

static double partial_mean(const void *parameters, double x)
{
    const struct beta *beta = parameters;
    double excess = (beta->high - beta->low) * beta->shape1 / (beta->shape1 + beta->shape2);
    return beta->low * (1 - survival(parameters, x)) +
           excess *
               stable_beta_lower(beta->shape1 + 1, beta->shape2, x - beta->low, beta->high - x);
}

static bool parse(const struct node *node, enum dimension dimension, struct dist *dist)
{
    struct beta beta = {.high = 1};
    if (!node_require(node, "shape1 shape2") ||
        !node_quantity(node_member(node, "shape1"), DIMENSION_NONE, LEAST_SHAPE, LIMIT_SHAPE,
                       &beta.shape1) ||
        !node_quantity(node_member(node, "shape2"), DIMENSION_NONE, LEAST_SHAPE, LIMIT_SHAPE,
                       &beta.shape2) ||
        !node_quantity(node_member(node, "low"), dimension, -1e100, 1e100, &beta.low) ||
        !node_quantity(node_member(node, "high"), dimension, -1e100, 1e100, &beta.high))
        return false;
    if (beta.high <= beta.low)
        return node_fail(node_member(node, "high"), "%g is not above \"low\"; raise it", beta.high);
    *dist = dist_define(node->arena, &beta_family, &beta, sizeof beta, beta.low, beta.high);
    return true;
}

const struct family beta_family = {
    .name = "beta",
    .keys = "shape1 shape2 low high",
    .parse = parse,
    .draw = draw,
    .survival = survival,
    .density = density,
    .partial_mean = partial_mean,
};
