/* A density that rises in a line from low to mode, and falls in one to high. */
#include "traffic/dist/family.h"

struct triangular {
    double low, mode, high;
};

static double exceeded_with(const void *parameters, double probability)
{
    const struct triangular *triangular = parameters;
    double width = triangular->high - triangular->low;
    double fall = triangular->high - triangular->mode;
    if (probability * width < fall)
        return triangular->high - sqrt(probability * width * fall);
    return triangular->low +
           sqrt(fmax(1 - probability, 0) * width * (triangular->mode - triangular->low));
}

static double draw(const void *parameters, struct random *random)
{
    return exceeded_with(parameters, random_uniform(random));
}

static double density(const void *parameters, double x)
{
    const struct triangular *triangular = parameters;
    double peak = 2 / (triangular->high - triangular->low);
    if (x < triangular->mode)
        return peak * (x - triangular->low) / (triangular->mode - triangular->low);
    return x > triangular->mode
               ? peak * (triangular->high - x) / (triangular->high - triangular->mode)
               : peak;
}

static double survival(const void *parameters, double x)
{
    const struct triangular *triangular = parameters;
    if (x <= triangular->low || x >= triangular->high)
        return x <= triangular->low;
    if (x < triangular->mode)
        return 1 - density(parameters, x) * (x - triangular->low) / 2;
    return density(parameters, x) * (triangular->high - x) / 2;
}

static double partial_mean(const void *parameters, double x)
{
    const struct triangular *triangular = parameters;
    double mean = (triangular->low + triangular->mode + triangular->high) / 3;
    if (x <= triangular->low || x >= triangular->high)
        return x <= triangular->low ? 0 : mean;
    if (x < triangular->mode)
        return (1 - survival(parameters, x)) * (triangular->low + 2 * x) / 3;
    return mean - survival(parameters, x) * (triangular->high + 2 * x) / 3;
}

static const struct key keys[] = {
    {"low", VALUE, AT(triangular, low), REQUIRED, .help = "the lower end"},
    {"mode", VALUE, AT(triangular, mode), REQUIRED, .help = "the peak"},
    {"high", VALUE, AT(triangular, high), REQUIRED, .help = "the upper end"},
    {0},
};

static bool define(const struct node *node, void *parameters, struct dist *dist)
{
    const struct triangular *given = parameters;
    dist->least = given->low;
    dist->most = given->high;
    return dist_check_order(node, "mode", given->low) &&
           dist_check_order(node, "high", given->mode) &&
           (given->high > given->low ||
            node_fail(node_member(node, "high"),
                      "equals \"low\"; raise it, or give a plain quantity"));
}

const struct family triangular_family = {
    .name = "triangular",
    .keys = keys,
    .size = sizeof(struct triangular),
    .define = define,
    .exceeded_with = exceeded_with,
    .draw = draw,
    .density = density,
    .survival = survival,
    .partial_mean = partial_mean,
};
