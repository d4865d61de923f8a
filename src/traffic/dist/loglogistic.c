/* P(X > x) = 1 / (1 + (x / scale)^shape). */
#include "traffic/dist/family.h"

static double odds_below(const struct shape_scale *loglogistic, double x)
{
    return stable_pow(fmax(x, 0) / loglogistic->scale, loglogistic->shape);
}

static double exceeded_with(const void *parameters, double probability)
{
    const struct shape_scale *loglogistic = parameters;
    return loglogistic->scale *
           stable_pow(fmax(1 - probability, 0) / probability, 1 / loglogistic->shape);
}

static double draw(const void *parameters, struct random *random)
{
    return exceeded_with(parameters, random_uniform(random));
}

static double survival(const void *parameters, double x)
{
    return 1 / (1 + odds_below(parameters, x));
}

static double density(const void *parameters, double x)
{
    const struct shape_scale *loglogistic = parameters;
    double above = survival(parameters, x);
    if (above == 0)
        return 0;
    return loglogistic->shape / loglogistic->scale *
           stable_pow(x / loglogistic->scale, loglogistic->shape - 1) * above * above;
}

static double partial_mean(const void *parameters, double x)
{
    const struct shape_scale *loglogistic = parameters;
    if (loglogistic->shape <= 1)
        return dist_integrate_mean(density, parameters, loglogistic->scale, x);
    double a = 1 + 1 / loglogistic->shape;
    double b = 1 - 1 / loglogistic->shape;
    return loglogistic->scale * stable_exp(stable_log_beta(a, b)) *
           stable_beta_lower(a, b, odds_below(loglogistic, x), 1);
}

const struct family loglogistic_family = {
    .name = "loglogistic",
    .keys = shape_scale_keys,
    .size = sizeof(struct shape_scale),
    .exceeded_with = exceeded_with,
    .draw = draw,
    .survival = survival,
    .density = density,
    .partial_mean = partial_mean,
};
