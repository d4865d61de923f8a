#include "study/stats/optimise.h"

#include <math.h>
#include <nlopt.h>
#include <stdlib.h>
#include <string.h>

#include "util/compiler.h"
#include "util/memory.h"

struct search {
    const struct optimisation *problem;
    double *best;
    double best_cost;
    bool met_cliff;
};

static double evaluate(unsigned count, const double *x, UNUSED double *gradient, void *argument)
{
    struct search *search = argument;
    double cost = search->problem->cost(search->problem->context, x);
    if (!isfinite(cost)) {
        search->met_cliff = true;
        return search->best_cost + 10 * (1 + fabs(search->best_cost));
    }
    if (cost < search->best_cost) {
        search->best_cost = cost;
        memcpy(search->best, x, count * sizeof *x);
    }
    return cost;
}

/* The status is of no use: even a search that fails has kept the best point that it saw. */
static void run(struct search *search, nlopt_algorithm algorithm)
{
    const struct optimisation *problem = search->problem;
    nlopt_opt optimiser = nlopt_create(algorithm, (unsigned)problem->count);
    if (!optimiser)
        memory_exhausted();
    double *x = must_allocate(problem->count, sizeof *x);
    double step = problem->first_step;
    if (problem->least)
        nlopt_set_lower_bounds(optimiser, problem->least);
    if (problem->most)
        nlopt_set_upper_bounds(optimiser, problem->most);
    /* BOBYQA refuses a step of more than half the room. */
    for (size_t i = 0; problem->least && problem->most && i < problem->count; i++)
        x[i] = fmin(step, (problem->most[i] - problem->least[i]) / 3);
    if (problem->least && problem->most)
        nlopt_set_initial_step(optimiser, x);
    else
        nlopt_set_initial_step1(optimiser, step);
    nlopt_set_min_objective(optimiser, evaluate, search);
    nlopt_set_xtol_abs1(optimiser, problem->tolerance);
    nlopt_set_maxeval(optimiser, problem->most_evaluations);
    memcpy(x, search->best, problem->count * sizeof *x);
    double cost;
    nlopt_optimize(optimiser, x, &cost);
    free(x);
    nlopt_destroy(optimiser);
}

double optimise(const struct optimisation *problem, double *x)
{
    for (size_t i = 0; i < problem->count; i++) {
        x[i] = problem->least ? fmax(x[i], problem->least[i]) : x[i];
        x[i] = problem->most ? fmin(x[i], problem->most[i]) : x[i];
    }
    struct search search = {problem, x, problem->cost(problem->context, x), false};
    if (problem->count == 0 || !isfinite(search.best_cost))
        return search.best_cost;
    if (!problem->is_rough)
        run(&search, NLOPT_LN_BOBYQA);
    /* A cliff spoils BOBYQA's quadratic model. */
    if (problem->is_rough || search.met_cliff)
        run(&search, NLOPT_LN_NELDERMEAD);
    return search.best_cost;
}

double optimise_root(double (*function)(const void *context, double x), const void *context,
                     double low, double high)
{
    double at_low = function(context, low);
    if (!(at_low * function(context, high) <= 0))
        return NAN;
    while (high > low * (1 + 1e-11)) {
        double middle = sqrt(low) * sqrt(high);
        *(function(context, middle) * at_low > 0 ? &low : &high) = middle;
    }
    return low;
}
