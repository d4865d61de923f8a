/* The bell curve. */
#include "traffic/dist/family.h"

struct normal {
    double mean, stddev;
};

extern const struct family normal_family;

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

static bool parse(const struct node *node, enum dimension dimension, struct dist *dist)
{
    struct normal normal = {0};
    if (!node_require(node, "mean stddev") ||
        !node_quantity(node_member(node, "mean"), dimension, -1e100, 1e100, &normal.mean) ||
        !node_positive(node_member(node, "stddev"), dimension, &normal.stddev))
        return false;
    *dist = dist_define(node->arena, &normal_family, &normal, sizeof normal, -INFINITY, INFINITY);
    return true;
}

const struct family normal_family = {
    .name = "normal",
    .keys = "mean stddev",
    .parse = parse,
    .draw = draw,
    .survival = survival,
    .density = density,
    .partial_mean = partial_mean,
};
