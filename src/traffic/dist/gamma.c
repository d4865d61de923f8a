/* A density in proportion to x^(shape - 1) exp(-x / scale). */
#include "traffic/dist/family.h"

static double draw(const void *parameters, struct random *random)
{
    const struct shape_scale *gamma = parameters;
    return gamma->scale * random_gamma(random, gamma->shape);
}

static double survival(const void *parameters, double x)
{
    const struct shape_scale *gamma = parameters;
    return stable_gamma_upper(gamma->shape, x / gamma->scale);
}

static double density(const void *parameters, double x)
{
    const struct shape_scale *gamma = parameters;
    double z = x / gamma->scale;
    double power = gamma->shape == 1 ? 0 : (gamma->shape - 1) * stable_log(z);
    return stable_exp(power - z - stable_log_gamma(gamma->shape)) / gamma->scale;
}

static double partial_mean(const void *parameters, double x)
{
    const struct shape_scale *gamma = parameters;
    return gamma->shape * gamma->scale * stable_gamma_lower(gamma->shape + 1, x / gamma->scale);
}

const struct family gamma_family = {
    .name = "gamma",
    .keys = shape_scale_keys,
    .size = sizeof(struct shape_scale),
    .draw = draw,
    .survival = survival,
    .density = density,
    .partial_mean = partial_mean,
};

struct dist dist_gamma(struct arena *arena, double shape, double scale)
{
    struct shape_scale gamma = {shape, scale};
    return dist_define(arena, &gamma_family, &gamma, sizeof gamma, 0, INFINITY);
}
