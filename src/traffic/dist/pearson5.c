/* The inverse gamma distribution: scale / X is gamma with this shape. */
#include "traffic/dist/family.h"

struct pearson5 {
    double shape, scale, log_gamma;
};

static double draw(const void *parameters, struct random *random)
{
    const struct pearson5 *pearson5 = parameters;
    return pearson5->scale / random_gamma(random, pearson5->shape);
}

static double survival(const void *parameters, double x)
{
    const struct pearson5 *pearson5 = parameters;
    return x <= 0 ? 1 : stable_gamma_lower(pearson5->shape, pearson5->scale / x);
}

static double density(const void *parameters, double x)
{
    const struct pearson5 *pearson5 = parameters;
    double z = pearson5->scale / x;
    return isinf(z) ? 0 : stable_exp(pearson5->shape * stable_log(z) - z - pearson5->log_gamma) / x;
}

static double partial_mean(const void *parameters, double x)
{
    const struct pearson5 *pearson5 = parameters;
    if (x <= 0)
        return 0;
    if (pearson5->shape <= 1)
        return dist_integrate_mean(density, parameters, pearson5->scale, x);
    return pearson5->scale / (pearson5->shape - 1) *
           stable_gamma_upper(pearson5->shape - 1, pearson5->scale / x);
}

static const struct key keys[] = {
    {"shape", SHAPE, AT(pearson5, shape), .help = "the shape"},
    {"scale", SCALE, AT(pearson5, scale), .help = "the scale"},
    {0},
};

static bool define(UNUSED const struct node *node, void *parameters, UNUSED struct dist *dist)
{
    struct pearson5 *pearson5 = parameters;
    pearson5->log_gamma = stable_log_gamma(pearson5->shape);
    return true;
}

const struct family pearson5_family = {
    .name = "pearson5",
    .keys = keys,
    .size = sizeof(struct pearson5),
    .define = define,
    .draw = draw,
    .survival = survival,
    .density = density,
    .partial_mean = partial_mean,
};
