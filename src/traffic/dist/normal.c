/* The bell curve. */
#include "traffic/dist/family.h"

struct normal {
    double mean, stddev;
};

static double draw(const void *parameters, struct random *random)
{
    const struct normal *normal = parameters;
    return normal->mean + normal->stddev * random_normal(random);
}

static double survival(const void *parameters, double x)
{
    const struct normal *normal = parameters;
    return stable_normal_survival((x - normal->mean) / normal->stddev);
}

static double density(const void *parameters, double x)
{
    const struct normal *normal = parameters;
    double z = (x - normal->mean) / normal->stddev;
    return stable_exp(-z * z / 2) / (normal->stddev * sqrt(2 * M_PI));
}

static double partial_mean(const void *parameters, double x)
{
    const struct normal *normal = parameters;
    return normal->mean * stable_normal_survival((normal->mean - x) / normal->stddev) -
           normal->stddev * density(parameters, x) * normal->stddev;
}

static const struct key keys[] = {
    {"mean", VALUE, AT(normal, mean), REQUIRED, .help = "the mean"},
    {"stddev", SCALE, AT(normal, stddev), .help = "the standard deviation"},
    {0},
};

const struct family normal_family = {
    .name = "normal",
    .keys = keys,
    .size = sizeof(struct normal),
    .least = -INFINITY,
    .draw = draw,
    .survival = survival,
    .density = density,
    .partial_mean = partial_mean,
};
