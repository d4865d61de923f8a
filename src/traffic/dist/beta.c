/* A density in proportion to (x - low)^(shape1 - 1) (high - x)^(shape2 - 1). */
#include "traffic/dist/family.h"

struct beta {
    double shape1, shape2, low, high;
};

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

static const struct key keys[] = {
    {"shape1", SHAPE, AT(beta, shape1), .help = "the shape near low"},
    {"shape2", SHAPE, AT(beta, shape2), .help = "the shape near high"},
    {"low", VALUE, AT(beta, low), .help = "the lower end"},
    {"high", VALUE, AT(beta, high), DEFAULT(1), .help = "the upper end"},
    {0},
};

static bool define(const struct node *node, void *parameters, struct dist *dist)
{
    const struct beta *beta = parameters;
    dist->least = beta->low;
    dist->most = beta->high;
    return beta->high > beta->low ||
           node_fail(node_member(node, "high"), "%g is not above \"low\"; raise it", beta->high);
}

const struct family beta_family = {
    .name = "beta",
    .keys = keys,
    .size = sizeof(struct beta),
    .define = define,
    .draw = draw,
    .survival = survival,
    .density = density,
    .partial_mean = partial_mean,
};
