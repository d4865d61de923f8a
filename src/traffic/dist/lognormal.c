/* ln X is normal, with mean mu and standard deviation sigma. */
#include "traffic/dist/family.h"

struct lognormal {
    double mu, sigma;
};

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

static const struct key keys[] = {
    {"mu", KEY_NUMBER, AT(lognormal, mu), RANGE(-100, 100), REQUIRED, .help = "the mean of ln X"},
    {"sigma", KEY_NUMBER, AT(lognormal, sigma), RANGE(1e-9, 30), REQUIRED,
     .help = "its standard deviation"},
    {0},
};

const struct family lognormal_family = {
    .name = "lognormal",
    .keys = keys,
    .size = sizeof(struct lognormal),
    .draw = draw,
    .survival = survival,
    .density = density,
    .partial_mean = partial_mean,
};
