/* P(X > x) = (scale / x)^shape, from x = scale. */
#include "traffic/dist/family.h"

struct pareto {
    double shape, scale, mean;
};

extern const struct family pareto_family;

static double draw(const void *parameters, struct random *random)
{
    const struct pareto *pareto = parameters;
    return pareto->scale * stable_exp(random_exponential(random) / pareto->shape);
}

static double survival(const void *parameters, double x)
{
    const struct pareto *pareto = parameters;
    return x <= pareto->scale ? 1 : stable_pow(pareto->scale / x, pareto->shape);
}

static double density(const void *parameters, double x)
{
    const struct pareto *pareto = parameters;
    return pareto->shape / x * survival(parameters, x);
}

static double partial_mean(const void *parameters, double x)
{
    const struct pareto *pareto = parameters;
    if (x <= pareto->scale)
        return 0;
    double excess = pareto->shape - 1;
    if (fabs(excess) < 1e-9)
        return pareto->scale * stable_log(x / pareto->scale);
    return pareto->shape * pareto->scale / excess * (1 - stable_pow(pareto->scale / x, excess));
}

static double exceeded_with(const void *parameters, double probability)
{
    const struct pareto *pareto = parameters;
    return pareto->scale * stable_pow(probability, -1 / pareto->shape);
}

struct dist dist_pareto(struct arena *arena, double shape, double mean)
{
    struct pareto pareto = {shape, mean * (shape - 1) / shape, mean};
    return dist_define(arena, &pareto_family, &pareto, sizeof pareto, pareto.scale, INFINITY);
}

static const struct key keys[] = {
    {"shape", KEY_NUMBER, AT(pareto, shape), POSITIVE, REQUIRED, .help = "the tail's index"},
    {"scale", SCALE, AT(pareto, scale), .unless = "mean", .excludes = "mean",
     .help = "the least value"},
    {"mean", KEY_QUANTITY, AT(pareto, mean), POSITIVE, .help = "the mean, in place of the scale"},
    {0},
};

static bool define(const struct node *node, void *parameters, struct dist *dist)
{
    const struct pareto *pareto = parameters;
    if (pareto->mean > 0 && pareto->shape <= 1)
        return node_fail(node_member(node, "shape"),
                         "a shape of %g has an infinite mean; raise it above 1, or give \"scale\" "
                         "and \"max\" in place of \"mean\"",
                         pareto->shape);
    dist->least = pareto->scale;
    if (pareto->mean > 0)
        *dist = dist_pareto(node->arena, pareto->shape, pareto->mean);
    return true;
}

const struct family pareto_family = {
    .name = "pareto",
    .keys = keys,
    .size = sizeof(struct pareto),
    .define = define,
    .draw = draw,
    .survival = survival,
    .density = density,
    .partial_mean = partial_mean,
    .exceeded_with = exceeded_with,
};
