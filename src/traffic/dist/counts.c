/* The families that count successes or events. Each becomes a table of values. */
#include <stdlib.h>

#include "traffic/dist/family.h"

#define NEGLIGIBLE 1e-20 /* beside the mode */

static double ratio(double base, double slope, double k)
{
    return (base + slope * k) / (k + 1);
}

/* Whole numbers from 0, with P(k + 1) / P(k) = (base + slope * k) / (k + 1). */
static bool tabulate(const struct node *node, double base, double slope, struct dist *dist)
{
    double mode = fmax(ceil((base - 1) / (1 - slope)), 0);
    double *values = must_allocate(2 * LIMIT_TABULATED + 1, sizeof *values);
    double *weights = must_allocate(2 * LIMIT_TABULATED + 1, sizeof *weights);
    size_t first = LIMIT_TABULATED;
    size_t last = LIMIT_TABULATED;
    values[first] = mode;
    weights[first] = 1;
    for (; first > 0 && values[first] > 0 && weights[first] > NEGLIGIBLE; first--) {
        values[first - 1] = values[first] - 1;
        weights[first - 1] = weights[first] / ratio(base, slope, values[first - 1]);
    }
    for (; last < 2 * LIMIT_TABULATED && weights[last] > NEGLIGIBLE; last++) {
        values[last + 1] = values[last] + 1;
        weights[last + 1] = weights[last] * fmax(ratio(base, slope, values[last]), 0);
    }
    bool fits = mode < 0x1p52 && first > 0 && last < 2 * LIMIT_TABULATED;
    if (fits)
        *dist = dist_choice(node->arena, values + first, weights + first, last - first + 1);
    free(values);
    free(weights);
    return fits || node_fail(*node, "this spreads over too many whole numbers; use a \"normal\" or "
                                    "\"gamma\" distribution with the same mean and variance");
}

struct trials {
    uint64_t count;
    double successes, p;
};

#define CHANCE KEY_FRACTION, AT(trials, p), REQUIRED, .help = "the chance of a success"

static const struct key bernoulli_keys[] = {
    {"p", CHANCE},
    {0},
};

/* 1 with probability p, and otherwise 0. */
static bool define_bernoulli(const struct node *node, void *parameters, struct dist *dist)
{
    double p = ((struct trials *)parameters)->p;
    *dist = dist_choice(node->arena, (double[]){0, 1}, (double[]){1 - p, p}, 2);
    return true;
}

static const struct key binomial_keys[] = {
    {"n", KEY_WHOLE, AT(trials, count), RANGE(1, LIMIT_POPULATION), REQUIRED, .help = "the trials"},
    {"p", CHANCE},
    {0},
};

/* The successes in n trials. */
static bool define_binomial(const struct node *node, void *parameters, struct dist *dist)
{
    const struct trials *trials = parameters;
    if (trials->p == 1) {
        *dist = dist_constant(node->arena, (double)trials->count);
        return true;
    }
    double odds = trials->p / (1 - trials->p);
    return tabulate(node, (double)trials->count * odds, -odds, dist);
}

static const struct key negbinomial_keys[] = {
    {"n", KEY_NUMBER, AT(trials, successes), POSITIVE, REQUIRED, .help = "the successes"},
    {"p", CHANCE, EVENTUAL},
    {0},
};

/* The failures before the n'th success. */
static bool define_negbinomial(const struct node *node, void *parameters, struct dist *dist)
{
    const struct trials *trials = parameters;
    return tabulate(node, trials->successes * (1 - trials->p), 1 - trials->p, dist);
}

static const struct key poisson_keys[] = {
    {"mean", SCALE, AT_START(double), .help = "the mean"},
    {0},
};

/* The number of independent events in a period. */
static bool define_poisson(const struct node *node, void *mean, struct dist *dist)
{
    return tabulate(node, *(double *)mean, 0, dist);
}

const struct family bernoulli_family = {
    .name = "bernoulli",
    .keys = bernoulli_keys,
    .size = sizeof(struct trials),
    .define = define_bernoulli,
};

const struct family binomial_family = {
    .name = "binomial",
    .keys = binomial_keys,
    .size = sizeof(struct trials),
    .define = define_binomial,
};

const struct family negbinomial_family = {
    .name = "negbinomial",
    .keys = negbinomial_keys,
    .size = sizeof(struct trials),
    .define = define_negbinomial,
};

const struct family poisson_family = {
    .name = "poisson",
    .keys = poisson_keys,
    .size = sizeof(double),
    .define = define_poisson,
};
