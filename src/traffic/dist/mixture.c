/* One of several distributions, picked afresh for each draw. */
#include "traffic/dist/family.h"

#define ROUNDING 0.011 /* lets 0.33 stand for a third */

struct mixture {
    const struct dist *parts;
    const double *weights;
    struct alias_table table;
};

extern const struct family mixture_family;

static double weighted(const struct mixture *mixture,
                       double (*measure)(const struct dist *dist, double x), double x)
{
    double sum = 0;
    for (size_t i = 0; i < mixture->table.count; i++)
        if (mixture->weights[i] > 0)
            sum += mixture->weights[i] * measure(&mixture->parts[i], x);
    return sum;
}

static double draw(const void *parameters, struct random *random)
{
    const struct mixture *mixture = parameters;
    return dist_draw(&mixture->parts[random_choice(random, &mixture->table)], random);
}

static double survival(const void *parameters, double x)
{
    return weighted(parameters, dist_survival, x);
}

static double density(const void *parameters, double x)
{
    return weighted(parameters, dist_density, x);
}

static double partial_mean(const void *parameters, double x)
{
    return weighted(parameters, dist_partial_mean, x);
}

struct dist dist_mixture(struct arena *arena, const struct dist *parts, const double *weights,
                         size_t count)
{
    struct mixture mixture = {parts, weights, alias_make(arena, weights, count)};
    double least = INFINITY;
    double most = -INFINITY;
    for (size_t i = 0; i < count; i++)
        if (weights[i] > 0) {
            least = fmin(least, parts[i].least);
            most = fmax(most, parts[i].most);
        }
    return dist_define(arena, &mixture_family, &mixture, sizeof mixture, least, most);
}

bool dist_read_shares(struct node node, void *list)
{
    static const struct key row = {"", WEIGHTS(LIMIT_PARTS)};
    struct key_list *shares = list;
    if (!key_read_list(node, &row, shares))
        return false;
    double total = 0;
    for (size_t i = 0; i < shares->count; i++)
        total += shares->numbers[i];
    if (fabs(total - 1) > ROUNDING)
        return node_fail(node, "these sum to %g; make them sum to 1", total);
    for (size_t i = 0; i < shares->count; i++)
        shares->numbers[i] /= total;
    return true;
}

static const struct key keys[] = {
    {"weights", SHARES, AT_START(struct key_list), .help = "they sum to 1"},
    {"parts", KEY_QUANTITY, OR_DIST, PER_WEIGHT, REQUIRED, .help = "the distributions"},
    {0},
};

static bool define(const struct node *node, void *parameters, struct dist *dist)
{
    const struct key_list *weights = parameters;
    struct node list = node_member(node, "parts");
    struct dist *parts = arena_allocate(node->arena, weights->count, sizeof *parts);
    for (size_t i = 0; i < weights->count; i++)
        if (!dist_parse(node_item(&list, i), node->dimension, &parts[i]))
            return false;
    *dist = dist_mixture(node->arena, parts, weights->numbers, weights->count);
    return true;
}

const struct family mixture_family = {
    .name = "mixture",
    .keys = keys,
    .size = sizeof(struct key_list),
    .define = define,
    .draw = draw,
    .survival = survival,
    .density = density,
    .partial_mean = partial_mean,
};
