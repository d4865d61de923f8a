/* Moves a chain's means and probabilities until it meets the goals, by least squares. */
#include "study/fit/markov/map_goals.h"

#include <gsl/gsl_linalg.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "traffic/model/square.h"
#include "util/memory.h"

#define MOST_PARAMETERS (MOST_BRANCHES * (MOST_BRANCHES + 1))
#define MOST_STEPS 60
#define MOST_RETRIES 8
#define GOOD_ENOUGH 0.6
#define LEAST_GAIN 0.01 /* of the cost, in five steps */
#define DIFFERENCE_STEP 1e-5
#define LONGEST_MOVE 1.5 /* of one logarithm in one step */
#define LEAST_PROBABILITY 1e-9

struct point {
    struct refined_chain refined;
    struct map_process map;
    struct map_queue queues[GOAL_LOADS];
    double misses[GOAL_MOST_MISSES];
    size_t miss_count;
};

struct search {
    const struct map_goals *goals;
    struct point points[2], *here, *tried;
    size_t parameters;
    double jacobian[GOAL_MOST_MISSES][MOST_PARAMETERS];
    double damping;
};

/* The parameters are the logarithms of the means, and then of the probabilities. */
static struct erlang_chain moved(const struct erlang_chain *from, const double *steps)
{
    struct erlang_chain chain = *from;
    size_t count = chain.branches;
    for (size_t i = 0; i < count; i++)
        chain.means[i] *= exp(steps[i]);
    for (size_t i = 0; i < count * count; i++)
        if (steps[count + i] != 0)
            chain.next[i] =
                fmax(chain.next[i] * exp(steps[count + i]), fmin(chain.next[i], LEAST_PROBABILITY));
    erlang_chain_normalise(&chain);
    return chain;
}

static void release(struct point *point)
{
    for (size_t load = 0; load < GOAL_LOADS; load++)
        map_queue_free(&point->queues[load]);
    map_process_free(&point->map);
}

static double largest_size(const double *misses, size_t count)
{
    double largest = 0;
    for (size_t i = 0; i < count; i++)
        largest = fmax(largest, fabs(misses[i]));
    return largest;
}

static void evaluate(const struct map_goals *goals, const struct erlang_chain *chain,
                     struct point *point)
{
    struct refined_chain *refined = &point->refined;
    release(point);
    *refined = (struct refined_chain){
        .chain = *chain, .cost = INFINITY, .worst = INFINITY, .worst_of_gaps = INFINITY};
    if (!erlang_chain_to_map(chain, &point->map))
        return;
    for (size_t i = 0; i < GOAL_QUEUE_MISSES; i++) {
        struct map_queue *queue = &point->queues[i / 2];
        if (i % 2 == 0 && !map_queue_solve(queue, &point->map, goal_utilizations[i / 2]))
            return;
        refined->queues[i] = map_queue_mean(queue, goals->queues[i].z);
        point->misses[i] = queue_goal_miss(goals, i, refined->queues[i]);
    }
    point->miss_count =
        GOAL_QUEUE_MISSES + map_goals_gap_misses(goals, chain, point->misses + GOAL_QUEUE_MISSES);
    double cost = row_times_column(point->miss_count, point->misses, point->misses);
    if (!isfinite(cost))
        return;
    refined->cost = cost;
    refined->worst_of_gaps =
        largest_size(point->misses + GOAL_QUEUE_MISSES, point->miss_count - GOAL_QUEUE_MISSES);
    refined->worst = largest_size(point->misses, point->miss_count);
}

/* The queues are solved once, and their gradients stand in for them at each perturbed chain. */
static void find_jacobian(struct search *search)
{
    const struct point *here = search->here;
    struct queue_gradient gradient[GOAL_QUEUE_MISSES];
    double levels[GOAL_QUEUE_MISSES], misses[GOAL_MOST_MISSES], steps[MOST_PARAMETERS] = {0};
    for (size_t i = 0; i < GOAL_QUEUE_MISSES; i++) {
        map_queue_gradient(&here->queues[i / 2], search->goals->queues[i].z, &gradient[i]);
        levels[i] =
            here->refined.queues[i] - erlang_chain_weigh(&here->refined.chain, &gradient[i]);
    }
    for (size_t p = 0; p < search->parameters; p++) {
        steps[p] = DIFFERENCE_STEP;
        struct erlang_chain perturbed = moved(&here->refined.chain, steps);
        steps[p] = 0;
        for (size_t i = 0; i < GOAL_QUEUE_MISSES; i++)
            misses[i] = queue_goal_miss(search->goals, i,
                                        levels[i] + erlang_chain_weigh(&perturbed, &gradient[i]));
        map_goals_gap_misses(search->goals, &perturbed, misses + GOAL_QUEUE_MISSES);
        for (size_t i = 0; i < here->miss_count; i++)
            search->jacobian[i][p] = (misses[i] - here->misses[i]) / DIFFERENCE_STEP;
    }
    for (size_t i = 0; i < GOAL_QUEUE_MISSES; i++)
        queue_gradient_free(&gradient[i]);
}

/* Levenberg and Marquardt's step, in the form for more parameters than misses. */
static bool find_step(const struct search *search, double *steps)
{
    size_t count = search->here->miss_count;
    double weights[GOAL_MOST_MISSES], *products = square_make(count);
    for (size_t i = 0; i < count; i++)
        for (size_t j = 0; j <= i; j++)
            products[i * count + j] =
                row_times_column(search->parameters, search->jacobian[i], search->jacobian[j]) +
                (i == j ? search->damping : 0);
    memcpy(weights, search->here->misses, count * sizeof *weights);
    gsl_matrix_view matrix = gsl_matrix_view_array(products, count, count);
    gsl_vector_view vector = gsl_vector_view_array(weights, count);
    bool is_found = gsl_linalg_cholesky_decomp1(&matrix.matrix) == GSL_SUCCESS &&
                    gsl_linalg_cholesky_svx(&matrix.matrix, &vector.vector) == GSL_SUCCESS;
    free(products);
    for (size_t p = 0; p < search->parameters; p++) {
        double step = 0;
        for (size_t i = 0; i < count; i++)
            step -= search->jacobian[i][p] * weights[i];
        steps[p] = fmin(fmax(step, -LONGEST_MOVE), LONGEST_MOVE);
    }
    return is_found;
}

static bool improve(struct search *search)
{
    double steps[MOST_PARAMETERS] = {0};
    find_jacobian(search);
    for (int retry = 0; retry < MOST_RETRIES; retry++) {
        if (find_step(search, steps)) {
            struct erlang_chain chain = moved(&search->here->refined.chain, steps);
            struct point *tried = search->tried;
            evaluate(search->goals, &chain, tried);
            if (tried->refined.cost < search->here->refined.cost) {
                search->tried = search->here;
                search->here = tried;
                search->damping /= retry ? 1 : 3;
                return true;
            }
        }
        search->damping *= 4;
    }
    return false;
}

void chain_refine(const struct map_goals *goals, const struct erlang_chain *start,
                  const struct fit_request *request, struct refined_chain *before,
                  struct refined_chain *after)
{
    struct search *search = must_allocate(1, sizeof *search);
    search->goals = goals;
    search->here = &search->points[0];
    search->tried = &search->points[1];
    search->parameters = start->branches * (start->branches + 1);
    evaluate(goals, start, search->here);
    *before = search->here->refined;
    search->damping = before->cost;
    double costs[MOST_STEPS];
    for (int step = 0; step < MOST_STEPS && !fit_is_late(request); step++) {
        const struct refined_chain *here = &search->here->refined;
        costs[step] = here->cost;
        bool has_stalled = step >= 5 && here->cost > (1 - LEAST_GAIN) * costs[step - 5];
        if (isinf(here->cost) || here->worst < GOOD_ENOUGH || has_stalled || !improve(search))
            break;
    }
    *after = search->here->refined;
    release(search->here);
    release(search->tried);
    free(search);
}
