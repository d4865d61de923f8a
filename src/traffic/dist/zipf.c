/* Ranks from 1 to n, in proportion to rank^-exponent. */
#include "traffic/dist/family.h"

#define SUMMED_RANKS 32

struct ranks {
    uint64_t n;
    struct zipf zipf;
    double total;
};

/* The Euler-Maclaurin terms for the slope at one end of a sum. */
static double end_correction(double s, double k)
{
    double z = 1 / (k * k);
    return s * stable_pow(k, -s - 1) / 12 *
           (1 - (s + 1) * (s + 2) * z / 60 * (1 - (s + 3) * (s + 4) * z / 42));
}

/* The sum of k^-s from first to last. */
static double power_sum(double s, double first, double last)
{
    double sum = 0;
    while (first <= last && first < SUMMED_RANKS)
        sum += stable_pow(first++, -s);
    if (first > last)
        return sum;
    double span = stable_log1p((last - first) / first);
    double growth = (1 - s) * span;
    double stretch = fabs(growth) < 1e-5 ? 1 + growth / 2 + growth * growth / 6
                                         : (stable_exp(growth) - 1) / growth;
    return sum + stable_pow(first, 1 - s) * span * stretch +
           (stable_pow(first, -s) + stable_pow(last, -s)) / 2 + end_correction(s, first) -
           end_correction(s, last);
}

static double draw(const void *parameters, struct random *random)
{
    const struct ranks *ranks = parameters;
    return random_zipf(random, &ranks->zipf);
}

static double survival(const void *parameters, double x)
{
    const struct ranks *ranks = parameters;
    return power_sum(ranks->zipf.exponent, fmax(floor(x), 0) + 1, ranks->zipf.n) / ranks->total;
}

static double partial_mean(const void *parameters, double x)
{
    const struct ranks *ranks = parameters;
    return power_sum(ranks->zipf.exponent - 1, 1, fmin(floor(x), ranks->zipf.n)) / ranks->total;
}

static const struct key keys[] = {
    {"n", KEY_WHOLE, AT(ranks, n), RANGE(1, LIMIT_POPULATION), REQUIRED, .help = "the last rank"},
    {"exponent", KEY_NUMBER, AT(ranks, zipf.exponent), RANGE(0, 100), REQUIRED, .help = "the skew"},
    {0},
};

static bool define(UNUSED const struct node *node, void *parameters, struct dist *dist)
{
    struct ranks *ranks = parameters;
    ranks->zipf = zipf_make((double)ranks->n, ranks->zipf.exponent);
    ranks->total = power_sum(ranks->zipf.exponent, 1, (double)ranks->n);
    dist->least = 1;
    dist->most = (double)ranks->n;
    return true;
}

const struct family zipf_family = {
    .name = "zipf",
    .keys = keys,
    .size = sizeof(struct ranks),
    .define = define,
    .draw = draw,
    .survival = survival,
    .partial_mean = partial_mean,
};
