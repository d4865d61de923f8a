#include "traffic/model/markov.h"

#include <math.h>
#include <stdlib.h>

#include "traffic/model/square.h"

bool markov_read_matrix(struct node node, size_t order, double **matrix)
{
    if (!node_list(node, order, order))
        return false;
    *matrix = arena_allocate(node.arena, order * order, sizeof **matrix);
    for (size_t i = 0; i < order; i++)
        if (!node_row(node_item(&node, i), order, *matrix + i * order))
            return false;
    return true;
}

/* A state that state 0 cannot reach along the given strides, or 0 when it reaches all. */
static size_t find_cut_off(const double *matrix, size_t order, size_t from_stride, size_t to_stride)
{
    bool *reached = must_allocate(order, sizeof *reached);
    size_t *queue = must_allocate(order, sizeof *queue);
    reached[0] = true;
    for (size_t head = 0, tail = 1; head < tail; head++) {
        for (size_t to = 0; to < order; to++) {
            if (!reached[to] && matrix[queue[head] * from_stride + to * to_stride] > 0) {
                reached[to] = true;
                queue[tail++] = to;
            }
        }
    }
    size_t state = order - 1;
    while (state > 0 && reached[state])
        state--;
    free(reached);
    free(queue);
    return state;
}

bool markov_is_reducible(const double *matrix, size_t order, size_t *from, size_t *to)
{
    *from = find_cut_off(matrix, order, 1, order);
    *to = *from ? 0 : find_cut_off(matrix, order, order, 1);
    return *from || *to;
}

bool markov_stationary(struct node node, const double *matrix, size_t order, double **shares)
{
    size_t from;
    size_t to;
    if (markov_is_reducible(matrix, order, &from, &to))
        return node_fail(node_item(&node, from),
                         "the chain is reducible: state %zu never leads to state %zu (counting "
                         "from 0); add a transition, or split the source",
                         from, to);
    *shares = arena_allocate(node.arena, order, sizeof **shares);
    square_stationary(order, matrix, *shares);
    for (size_t i = 0; i < order; i++)
        if (!isfinite((*shares)[i]))
            return node_fail(node, "its rates are too far apart to solve; bring them closer");
    return true;
}
