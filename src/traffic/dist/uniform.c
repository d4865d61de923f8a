/* Every value from low to high is equally likely. */
#include "traffic/dist/family.h"

struct uniform {
    double low, high;
};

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

static const struct key keys[] = {
    {"low", KEY_QUANTITY, AT(uniform, low), REQUIRED, .help = "the lower end"},
    {"high", KEY_QUANTITY, AT(uniform, high), REQUIRED, .help = "the upper end"},
    {0},
};

static bool define(const struct node *node, void *parameters, struct dist *dist)
{
    const struct uniform *given = parameters;
    dist->least = given->low;
    dist->most = given->high;
    if (given->low == given->high)
        *dist = dist_constant(node->arena, given->low);
    return dist_check_order(node, "high", given->low);
}

const struct family uniform_family = {
    .name = "uniform",
    .keys = keys,
    .size = sizeof(struct uniform),
    .define = define,
    .draw = draw,
    .survival = survival,
    .density = density,
    .partial_mean = partial_mean,
    .exceeded_with = exceeded_with,
};
