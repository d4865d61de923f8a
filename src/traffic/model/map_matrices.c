#include "traffic/model/map_matrices.h"

#include <math.h>

#include "traffic/model/markov.h"

static const struct key factor_keys[] = {
    {"d0", KEY_MATRIX, REQUIRED, .help = "the factor's moves without a packet"},
    {"d1", KEY_MATRIX, REQUIRED, .help = "and with one"},
    {0},
};

const struct key map_keys[] = {
    {"d0", KEY_MATRIX, REQUIRED, .unless = "d kronecker", .help = "the moves without a packet"},
    {"d1", KEY_MATRIX, REQUIRED, .unless = "d kronecker", .help = "the moves with one"},
    {"d", KEY_MATRIX, LIST(2, LIMIT_STATES), .excludes = "d0 d1",
     .help = "the moves with 0, 1, 2... packets"},
    {"kronecker", KEY_OBJECT, OBJECT("factor", factor_keys), LIST(1, LIMIT_STATES),
     .excludes = "d0 d1 d slot", .help = "the factors of a product"},
    {"slot", MARKOV_SLOT, AT(map_matrices, slot), .help = "the step of discrete time"},
    {0},
};

static bool read_matrix(struct node node, size_t k, struct map_matrices *map)
{
    if (k == 0 && !node_list(node, 1, LIMIT_STATES))
        return false;
    map->order = k == 0 ? json_array_size(node.json) : map->order;
    if (!markov_read_matrix(node, map->order, &map->d[k]))
        return false;
    for (size_t i = 0; i < map->order * map->order; i++) {
        struct node row = node_item(&node, i / map->order);
        bool is_rate_out = k == 0 && !map->slot && i / map->order == i % map->order;
        if (is_rate_out ? map->d[k][i] >= 0 : map->d[k][i] < 0)
            return node_fail(node_item(&row, i % map->order), "%g has the wrong sign; %s",
                             map->d[k][i],
                             map->slot ? "give a probability from 0 to 1"
                                       : "the diagonal of D0 is negative, and no other entry is");
    }
    return true;
}

static double *sum_of(struct arena *arena, const struct map_matrices *map)
{
    double *sum = arena_allocate(arena, map->order * map->order, sizeof *sum);
    for (size_t k = 0; k < map->count; k++)
        for (size_t i = 0; i < map->order * map->order; i++)
            sum[i] += map->d[k][i];
    return sum;
}

/* Rounding is judged against D0's diagonal, which the sum of the matrices nearly cancels. */
static bool check_rows(struct node first, const struct map_matrices *map)
{
    for (size_t i = 0; i < map->order; i++) {
        double total = 0;
        for (size_t k = 0; k < map->count; k++)
            for (size_t j = 0; j < map->order; j++)
                total += map->d[k][i * map->order + j];
        double diagonal = map->d[0][i * map->order + i];
        if (map->slot && fabs(total - 1) > MARKOV_ROW_TOLERANCE)
            return node_fail(
                node_item(&first, i),
                "over all the matrices, this row sums to %g; make its probabilities sum to 1",
                total);
        if (!map->slot && fabs(total) > MARKOV_ROW_TOLERANCE * -diagonal)
            return node_fail(node_item(&first, i),
                             "over all the matrices, this row sums to %g, and must sum to 0; set "
                             "its diagonal entry to %g",
                             total, diagonal - total);
    }
    return true;
}

static bool read_pair(const struct node *node, struct map_matrices *map)
{
    map->count = 2;
    map->d = arena_allocate(node->arena, map->count, sizeof *map->d);
    return read_matrix(node_member(node, "d0"), 0, map) &&
           read_matrix(node_member(node, "d1"), 1, map) && check_rows(node_member(node, "d0"), map);
}

static bool read_list(const struct node *list, struct map_matrices *map)
{
    map->count = json_array_size(list->json);
    map->d = arena_allocate(list->arena, map->count, sizeof *map->d);
    for (size_t k = 0; k < map->count; k++)
        if (!read_matrix(node_item(list, k), k, map))
            return false;
    return check_rows(node_item(list, 0), map);
}

static bool has_hidden_moves(const struct map_matrices *map)
{
    for (size_t i = 0; i < map->order * map->order; i++)
        if (i / map->order != i % map->order && map->d[0][i] != 0)
            return true;
    return false;
}

/* D0 becomes -D0 x D0', and D1 becomes D1 x D1', as Kronecker products. */
static void compose(struct arena *arena, struct map_matrices *map,
                    const struct map_matrices *factor)
{
    size_t inner = factor->order;
    size_t order = map->order * inner;
    for (size_t k = 0; k < 2; k++) {
        double *product = arena_allocate(arena, order * order, sizeof *product);
        for (size_t i = 0; i < order; i++)
            for (size_t j = 0; j < order; j++)
                product[i * order + j] = (k ? 1 : -1) *
                                         map->d[k][i / inner * map->order + j / inner] *
                                         factor->d[k][i % inner * inner + j % inner];
        map->d[k] = product;
    }
    map->order = order;
}

static bool read_factors(const struct node *list, struct map_matrices *map)
{
    for (size_t i = 0; i < json_array_size(list->json); i++) {
        struct node item = node_item(list, i);
        struct map_matrices factor = {0};
        if (!keys_parse(item, factor_keys, NULL) || !read_pair(&item, i ? &factor : map))
            return false;
        if (i > 0 && has_hidden_moves(map) && has_hidden_moves(&factor))
            return node_fail(
                node_member(&item, "d0"),
                "only one factor may have entries off the diagonal of D0; make this one diagonal");
        if (map->order * factor.order > LIMIT_STATES)
            return node_fail(item,
                             "the product would be over the limit of %d states; use fewer factors",
                             LIMIT_STATES);
        if (i > 0)
            compose(list->arena, map, &factor);
    }
    return true;
}

bool map_matrices_parse(const struct node *node, struct map_matrices *map)
{
    *map = (struct map_matrices){0};
    const char *key = node_has(node, "kronecker") ? "kronecker" : node_has(node, "d") ? "d" : "d0";
    struct node given = node_member(node, key);
    if (!keys_read(node, map_keys, map))
        return false;
    if (!(node_has(node, "kronecker") ? read_factors(&given, map)
          : node_has(node, "d")       ? read_list(&given, map)
                                      : read_pair(node, map)))
        return false;
    return markov_stationary(node_has(node, "d") ? node_item(&given, 0) : given,
                             sum_of(node->arena, map), map->order, &map->shares);
}
