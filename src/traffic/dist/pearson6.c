/* The beta prime distribution: X / scale is the ratio of two gamma variates. */
#include "traffic/dist/family.h"

struct pearson6 {
    double shape1, shape2, scale, log_beta;
};

static double draw(const void *parameters, struct random *random)
{
    const struct pearson6 *pearson6 = parameters;
    double top = random_gamma(random, pearson6->shape1);
    return pearson6->scale * (top / random_gamma(random, pearson6->shape2));
}

static double survival(const void *parameters, double x)
{
    const struct pearson6 *pearson6 = parameters;
    return stable_beta_lower(pearson6->shape2, pearson6->shape1, pearson6->scale, x);
}

static double density(const void *parameters, double x)
{
    const struct pearson6 *pearson6 = parameters;
    double z = x / pearson6->scale;
    double power = pearson6->shape1 == 1 ? 0 : (pearson6->shape1 - 1) * stable_log(z);
    return stable_exp(power - (pearson6->shape1 + pearson6->shape2) * stable_log1p(z) -
                      pearson6->log_beta) /
           pearson6->scale;
}

static double partial_mean(const void *parameters, double x)
{
    const struct pearson6 *pearson6 = parameters;
    if (pearson6->shape2 <= 1)
        return dist_integrate_mean(density, parameters, pearson6->scale, x);
    return pearson6->scale * pearson6->shape1 / (pearson6->shape2 - 1) *
           stable_beta_lower(pearson6->shape1 + 1, pearson6->shape2 - 1, x, pearson6->scale);
}

static const struct key keys[] = {
    {"shape1", SHAPE, AT(pearson6, shape1), .help = "the shape near 0"},
    {"shape2", SHAPE, AT(pearson6, shape2), .help = "the tail's index"},
    {"scale", SCALE, AT(pearson6, scale), .help = "the scale"},
    {0},
};

static bool define(UNUSED const struct node *node, void *parameters, UNUSED struct dist *dist)
{
    struct pearson6 *pearson6 = parameters;
    pearson6->log_beta = stable_log_beta(pearson6->shape1, pearson6->shape2);
    return true;
}

const struct family pearson6_family = {
    .name = "pearson6",
    .keys = keys,
    .size = sizeof(struct pearson6),
    .define = define,
    .draw = draw,
    .survival = survival,
    .density = density,
    .partial_mean = partial_mean,
};
