#include "study/stats/map_queue.h"

#include <assert.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "traffic/model/square.h"
#include "util/memory.h"

#define MOST_DOUBLINGS 48
#define NEGLIGIBLE 1e-13

static void multiply_by(size_t order, double *a, const double *left, const double *right,
                        double *spare)
{
    square_multiply(order, left, right, spare);
    memcpy(a, spare, order * order * sizeof *a);
}

/*
 * Bini and Meini's cyclic reduction: each round leaves only every second level of the queue. It
 * gives the generator of a level that is watched until the queue first falls below it.
 */
static bool reduce(const struct map_process *map, double service_rate, double *watched)
{
    size_t order = map->order, cells = order * order;
    double *room = must_allocate(7 * cells, sizeof *room);
    double *up = room, *down = up + cells, *local = down + cells, *stay = local + cells;
    double *via_up = stay + cells, *via_down = via_up + cells, *spare = via_down + cells;
    memcpy(up, map->d1, cells * sizeof *up);
    square_shift(order, 0, map->d1, service_rate, down);
    square_shift(order, 1, map->d0, -service_rate, local);
    memcpy(watched, local, cells * sizeof *local);
    bool is_done = false;
    for (int round = 0; round < MOST_DOUBLINGS && !is_done; round++) {
        square_shift(order, -1, local, 0, stay);
        if (!square_invert(order, stay))
            break;
        square_multiply(order, stay, up, via_up);
        square_multiply(order, stay, down, via_down);
        square_multiply(order, up, via_down, spare);
        square_add(order, 1, spare, watched);
        square_add(order, 1, spare, local);
        square_multiply(order, down, via_up, spare);
        square_add(order, 1, spare, local);
        multiply_by(order, up, up, via_up, spare);
        multiply_by(order, down, down, via_down, spare);
        is_done = square_norm(order, up) < NEGLIGIBLE * square_norm(order, down);
    }
    free(room);
    return is_done;
}

bool map_queue_solve(struct map_queue *queue, const struct map_process *map, double utilization)
{
    assert(utilization > 0 && utilization < 1);
    size_t order = map->order;
    *queue = (struct map_queue){.map = map,
                                .service_rate = 1 / (map->mean * utilization),
                                .r = square_make(order),
                                .g = square_make(order),
                                .arrivals = must_allocate(order, sizeof(double))};
    if (!reduce(map, queue->service_rate, queue->g) || !square_invert(order, queue->g)) {
        map_queue_free(queue);
        return false;
    }
    square_shift(order, -1, queue->g, 0, queue->g);
    square_multiply(order, map->d1, queue->g, queue->r);
    square_shift(order, queue->service_rate, queue->g, 0, queue->g);
    for (size_t i = 0; i < order * order; i++)
        queue->arrivals[i / order] += map->d1[i] * map->mean;
    return true;
}

void map_queue_free(struct map_queue *queue)
{
    free(queue->r);
    free(queue->g);
    free(queue->arrivals);
    *queue = (struct map_queue){0};
}

/* Gives `shares` and `arrivals` each times the inverse of I - zR, one after the other. */
static double *sum_over_levels(const struct map_queue *queue, double z)
{
    size_t order = queue->map->order;
    double *sums = square_make(order), *both = must_allocate(2 * order, sizeof *both);
    square_shift(order, -z, queue->r, 1, sums);
    if (!square_invert(order, sums))
        sums[0] = NAN;
    row_times_square(order, queue->map->shares, sums, both);
    square_times_column(order, sums, queue->arrivals, both + order);
    free(sums);
    return both;
}

double map_queue_mean(const struct map_queue *queue, double z)
{
    size_t order = queue->map->order;
    double *both = sum_over_levels(queue, z);
    square_times_column(order, queue->r, both + order, both);
    double mean = row_times_column(order, queue->map->shares, both);
    free(both);
    return mean;
}

/* Turns S into the sum of G^k S R^k over all k, by doubling the terms in each round. */
static void sum_both_sides(const struct map_queue *queue, double *sum)
{
    size_t order = queue->map->order;
    double *g = square_copy(order, queue->g), *r = square_copy(order, queue->r);
    double *term = square_make(order), *spare = square_make(order);
    for (int round = 0; round < MOST_DOUBLINGS && square_norm(order, r) > 1e-6; round++) {
        square_multiply(order, g, sum, spare);
        square_multiply(order, spare, r, term);
        square_add(order, 1, term, sum);
        multiply_by(order, g, g, g, spare);
        multiply_by(order, r, r, r, spare);
    }
    free(g);
    free(r);
    free(term);
    free(spare);
}

/*
 * R solves D1 + R (D0 - mu I) + mu R^2 = 0, so it moves by the sum of R^k E G^(k + 1) / mu, where
 * E = dD1 + R dD0. The mean moves by a dR b, with a and b from sum_over_levels(). Summing from
 * the other side once serves every direction of change.
 */
void map_queue_gradient(const struct map_queue *queue, double z, struct queue_gradient *gradient)
{
    size_t order = queue->map->order;
    double *both = sum_over_levels(queue, z), *a = both, *b = both + order;
    double *sum = square_make(order), *spare = square_make(order);
    *gradient = (struct queue_gradient){square_make(order), square_make(order), square_make(order)};
    square_times_column(order, queue->g, b, spare);
    for (size_t i = 0; i < order * order; i++)
        sum[i] = spare[i / order] * a[i % order] / queue->service_rate;
    sum_both_sides(queue, sum);
    square_multiply(order, sum, queue->r, spare);
    square_times_column(order, queue->r, b, gradient->shares);
    row_times_square(order, a, queue->r, b); /* now the weights of `arrivals` */
    for (size_t i = 0; i < order; i++) {
        for (size_t j = 0; j < order; j++) {
            gradient->d0[i * order + j] = spare[j * order + i];
            gradient->d1[i * order + j] = sum[j * order + i] + b[i] * queue->map->mean;
        }
    }
    free(both);
    free(sum);
    free(spare);
}

void queue_gradient_free(struct queue_gradient *gradient)
{
    free(gradient->d0);
    free(gradient->d1);
    free(gradient->shares);
}
