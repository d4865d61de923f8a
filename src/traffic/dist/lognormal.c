/* ln X is normal, with mean mu and standard deviation sigma. */
#include "traffic/dist/family.h"

struct lognormal {
    double mu, sigma;
};

extern const struct family lognormal_family;

static double draw(const void *parameters, struct random *random)
{
    const struct lognormal *lognormal = parameters;
    return stable_exp(lognormal->mu + lognormal->sigma * random_normal(random));
}

static double standardised(const struct lognormal *lognormal, double x)
{
    return (stable_log(fmax(x, 0)) - lognormal->mu) / lognormal->sigma;
}

static double survival(const void *parameters, double x)
{
    return stable_normal_survival(standardised(parameters, x));
}

static double density(const void *parameters, double x)
{
    const struct lognormal *lognormal = parameters;
    double z = standardised(lognormal, x);
    return x > 0 ? stable_exp(-z * z / 2) / (x * lognormal->sigma * sqrt(2 * M_PI)) : 0;
}

static double partial_mean(const void *parameters, double x)
{
    const struct lognormal *lognormal = parameters;
    double mean = stable_exp(lognormal->mu + lognormal->sigma * lognormal->sigma / 2);
    return mean * stable_normal_survival(lognormal->sigma - standardised(lognormal, x));
}

static bool parse(const struct node *node, UNUSED enum dimension dimension, struct dist *dist)
{
    struct lognormal lognormal = {0};
    if (!node_require(node, "mu sigma") ||
        !node_quantity(node_member(node, "mu"), DIMENSION_NONE, -100, 100, &lognormal.mu) ||
        !node_quantity(node_member(node, "sigma"), DIMENSION_NONE, 1e-9, 30, &lognormal.sigma))
        return false;
    *dist = dist_define(node->arena, &lognormal_family, &lognormal, sizeof lognormal, 0, INFINITY);
    return true;
}

const struct family lognormal_family = {
    .name = "lognormal",
    .keys = "mu sigma",
    .parse = parse,
    .draw = draw,
    .survival = survival,
    .density = density,
    .partial_mean = partial_mean,
};
