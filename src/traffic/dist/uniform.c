/* Every value from low to high is equally likely. */
#include "traffic/dist/family.h"

struct uniform {
    double low, high;
};

extern const struct family uniform_family;

static double exceeded_with(const void *parameters, double probability)
{
    const struct uniform *uniform = parameters;
    return uniform->high - probability * (uniform->high - uniform->low);
}

static double draw(const void *parameters, struct random *random)
{
    return exceeded_with(parameters, random_uniform(random));
}

static double survival(const void *parameters, double x)
{
    const struct uniform *uniform = parameters;
    return fmin(fmax((uniform->high - x) / (uniform->high - uniform->low), 0), 1);
}

static double density(const void *parameters, double x)
{
    const struct uniform *uniform = parameters;
    return x >= uniform->low && x <= uniform->high ? 1 / (uniform->high - uniform->low) : 0;
}

static double partial_mean(const void *parameters, double x)
{
    const struct uniform *uniform = parameters;
    double top = fmin(fmax(x, uniform->low), uniform->high);
    return (top - uniform->low) / (uniform->high - uniform->low) * (uniform->low + top) / 2;
}

static bool parse(const struct node *node, enum dimension dimension, struct dist *dist)
{
    struct uniform uniform = {0};
    if (!node_require(node, "low high") ||
        !node_quantity(node_member(node, "low"), dimension, -DBL_MAX, DBL_MAX, &uniform.low) ||
        !node_quantity(node_member(node, "high"), dimension, uniform.low, DBL_MAX, &uniform.high))
        return false;
    *dist = uniform.low == uniform.high ? dist_constant(node->arena, uniform.low)
                                        : dist_define(node->arena, &uniform_family, &uniform,
                                                      sizeof uniform, uniform.low, uniform.high);
    return true;
}

const struct family uniform_family = {
    .name = "uniform",
    .keys = "low high",
    .parse = parse,
    .draw = draw,
    .survival = survival,
    .density = density,
    .partial_mean = partial_mean,
    .exceeded_with = exceeded_with,
};
