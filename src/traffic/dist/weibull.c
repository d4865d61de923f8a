/* P(X > x) = exp(-(x / scale)^shape). */
#include "traffic/dist/family.h"

static double from_exponential(const struct shape_scale *weibull, double exponential)
{
    return weibull->scale * stable_pow(exponential, 1 / weibull->shape);
}

static double to_exponential(const struct shape_scale *weibull, double x)
{
    return stable_pow(fmax(x, 0) / weibull->scale, weibull->shape);
}

static double draw(const void *parameters, struct random *random)
{
    return from_exponential(parameters, random_exponential(random));
}

static double survival(const void *parameters, double x)
{
    return stable_exp(-to_exponential(parameters, x));
}

static double density(const void *parameters, double x)
{
    const struct shape_scale *weibull = parameters;
    double above = survival(parameters, x);
    if (above == 0)
        return 0;
    return weibull->shape / weibull->scale * stable_pow(x / weibull->scale, weibull->shape - 1) *
           above;
}

static double partial_mean(const void *parameters, double x)
{
    const struct shape_scale *weibull = parameters;
    double order = 1 + 1 / weibull->shape;
    return weibull->scale * stable_exp(stable_log_gamma(order)) *
           stable_gamma_lower(order, to_exponential(weibull, x));
}

static double exceeded_with(const void *parameters, double probability)
{
    return from_exponential(parameters, fmax(-stable_log(probability), 0));
}

const struct family weibull_family = {
    .name = "weibull",
    .keys = shape_scale_keys,
    .size = sizeof(struct shape_scale),
    .draw = draw,
    .survival = survival,
    .density = density,
    .partial_mean = partial_mean,
    .exceeded_with = exceeded_with,
};
