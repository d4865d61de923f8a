/* One of a list of values, each with a weight. */
#include <stdlib.h>

#include "traffic/dist/family.h"

struct outcome {
    double value, weight;
    double at_least;      /* P(X >= value) */
    double partial_below; /* E[X; X < value] */
};

struct choice {
    struct outcome *outcomes; /* by value, and then one at infinity */
    struct alias_table table;
};

extern const struct family choice_family;

static double draw(const void *parameters, struct random *random)
{
    const struct choice *choice = parameters;
    return choice->outcomes[random_choice(random, &choice->table)].value;
}

static const struct outcome *first_above(const struct choice *choice, double x)
{
    size_t low = 0;
    for (size_t high = choice->table.count; low < high;) {
        size_t middle = (low + high) / 2;
        if (choice->outcomes[middle].value > x)
            high = middle;
        else
            low = middle + 1;
    }
    return &choice->outcomes[low];
}

static double survival(const void *parameters, double x)
{
    return first_above(parameters, x)->at_least;
}

static double partial_mean(const void *parameters, double x)
{
    return first_above(parameters, x)->partial_below;
}

static double next_value(const void *parameters, double x)
{
    return first_above(parameters, x)->value;
}

static int by_value(const void *left, const void *right)
{
    const struct outcome *a = left;
    const struct outcome *b = right;
    /* Then by weight, so that the order does not depend on the C library's sort. */
    if (a->value == b->value)
        return (a->weight > b->weight) - (a->weight < b->weight);
    return a->value > b->value ? 1 : -1;
}

struct dist dist_choice(struct arena *arena, const double *values, const double *weights,
                        size_t count)
{
    struct outcome *outcomes = arena_allocate(arena, count + 1, sizeof *outcomes);
    size_t kept = 0;
    double total = 0;
    for (size_t i = 0; i < count; i++) {
        outcomes[kept] = (struct outcome){.value = values[i], .weight = weights ? weights[i] : 1};
        total += outcomes[kept].weight;
        kept += outcomes[kept].weight > 0;
    }
    qsort(outcomes, kept, sizeof *outcomes, by_value);
    outcomes[kept] = (struct outcome){.value = INFINITY};

    double *sorted_weights = must_allocate(kept, sizeof *sorted_weights);
    double below = 0;
    double above = 0;
    for (size_t i = 0; i < kept; i++) {
        sorted_weights[i] = outcomes[i].weight;
        below += outcomes[i].weight * outcomes[i].value;
        outcomes[i + 1].partial_below = below / total;
        above += outcomes[kept - 1 - i].weight;
        outcomes[kept - 1 - i].at_least = above / total;
    }
    struct choice choice = {outcomes, alias_make(arena, sorted_weights, kept)};
    free(sorted_weights);
    return dist_define(arena, &choice_family, &choice, sizeof choice, outcomes[0].value,
                       outcomes[kept - 1].value);
}

struct lists {
    struct key_list values, weights;
};

static const struct key keys[] = {
    {"values", KEY_QUANTITY, AT(lists, values), LIST(1, UINT32_MAX), RANGE(-DBL_MAX, LIMIT_VALUE),
     REQUIRED, .help = "what may be drawn"},
    {"weights", WEIGHTS(UINT32_MAX), AT(lists, weights), .as_long_as = "values",
     .help = "one for each value"},
    {0},
};

static bool define(const struct node *node, void *parameters, struct dist *dist)
{
    const struct lists *lists = parameters;
    double total = 0;
    for (size_t i = 0; i < lists->weights.count; i++)
        total += lists->weights.numbers[i];
    if (lists->weights.count > 0 && total <= 0)
        return node_fail(node_member(node, "weights"),
                         "the weights are all 0; make at least one positive");
    *dist = dist_choice(node->arena, lists->values.numbers, lists->weights.numbers,
                        lists->values.count);
    return true;
}

const struct family choice_family = {
    .name = "choice",
    .keys = keys,
    .size = sizeof(struct lists),
    .define = define,
    .draw = draw,
    .survival = survival,
    .partial_mean = partial_mean,
    .next_value = next_value,
};
