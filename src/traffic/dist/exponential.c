/* P(X > x) = exp(-x / mean). */
#include "traffic/dist/family.h"

static double draw(const void *mean, struct random *random)
{
    return *(const double *)mean * random_exponential(random);
}

static double survival(const void *mean, double x)
{
    return x <= 0 ? 1 : stable_exp(-x / *(const double *)mean);
}

static double density(const void *parameters, double x)
{
    return survival(parameters, x) / *(const double *)parameters;
}

static double partial_mean(const void *parameters, double x)
{
    double mean = *(const double *)parameters;
    if (x < mean) /* where the closed form cancels */
        return mean * stable_gamma_lower(2, x / mean);
    return isinf(x) ? mean : mean - (x + mean) * survival(parameters, x);
}

static double exceeded_with(const void *mean, double probability)
{
    return -*(const double *)mean * stable_log(probability);
}

static const struct key keys[] = {
    {"mean", SCALE, AT_START(double), .help = "the mean"},
    {0},
};

const struct family exponential_family = {
    .name = "exponential",
    .keys = keys,
    .size = sizeof(double),
    .draw = draw,
    .survival = survival,
    .density = density,
    .partial_mean = partial_mean,
    .exceeded_with = exceeded_with,
    .draw_remainder = draw,
};

struct dist dist_exponential(struct arena *arena, double mean, double shift)
{
    struct dist dist = dist_define(arena, &exponential_family, &mean, sizeof mean, 0, INFINITY);
    dist_shift(&dist, shift);
    return dist;
}
