/* The trials up to and including the first success. */
#include "traffic/dist/family.h"

struct geometric {
    double p;
    double decay; /* P(X > k) = exp(-decay * k) */
};

static double draw(const void *parameters, struct random *random)
{
    const struct geometric *geometric = parameters;
    return 1 + floor(random_exponential(random) / geometric->decay);
}

static double survival(const void *parameters, double x)
{
    const struct geometric *geometric = parameters;
    return x < 1 ? 1 : stable_exp(-geometric->decay * floor(x));
}

static double partial_mean(const void *parameters, double x)
{
    const struct geometric *geometric = parameters;
    if (x < 1 || isinf(x))
        return x < 1 ? 0 : 1 / geometric->p;
    double k = floor(x);
    if (k * geometric->p < 1e-5) /* where the closed form cancels */
        return geometric->p * k * (k + 1) / 2 * (1 - 2 * geometric->p * (k - 1) / 3);
    return 1 / geometric->p - survival(parameters, k) * (k + 1 / geometric->p);
}

static double exceeded_with(const void *parameters, double probability)
{
    const struct geometric *geometric = parameters;
    return fmax(ceil(-stable_log(probability) / geometric->decay), 1);
}

static const struct key keys[] = {
    {"p", KEY_FRACTION, AT(geometric, p), REQUIRED, EVENTUAL, .help = "the chance of a success"},
    {0},
};

static bool define(const struct node *node, void *parameters, struct dist *dist)
{
    struct geometric *geometric = parameters;
    if (geometric->p == 1)
        *dist = dist_constant(node->arena, 1);
    geometric->decay = -stable_log1p(-geometric->p);
    return true;
}

const struct family geometric_family = {
    .name = "geometric",
    .keys = keys,
    .size = sizeof(struct geometric),
    .define = define,
    .least = 1,
    .draw = draw,
    .survival = survival,
    .partial_mean = partial_mean,
    .exceeded_with = exceeded_with,
};
