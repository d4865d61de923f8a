/*
 * Our best MAP. EM fits ever larger Erlang chains to the gaps, and least squares then moves each
 * towards the trace's queue, correlations and distribution. The first that meets them all is taken.
 */
#include <math.h>
#include <stdlib.h>

#include "study/fit/arrivals/fitter.h"
#include "study/fit/arrivals/sizes.h"
#include "study/fit/markov/chain_em.h"
#include "study/fit/markov/map_goals.h"
#include "util/json_build.h"
#include "util/memory.h"
#include "util/parallel.h"
#include "util/progress_bar.h"

#define PLANS_PER_RUNG 2
#define FEW_BRANCHES 3 /* one more is always tried, to see whether the likelihood has peaked */
#define MOST_EM_GAPS (1 << 20)
#define GAPS_PER_PROBABILITY 3
#define UNUSED_SIZE 128 /* for a state that sends nothing; it holds any fitted header */

/* Misses below this may be the trace's own noise, so they do not call for a larger chain. */
#define NOISY_MISS 4

static const struct rung {
    size_t states;
    struct chain_plan plans[PLANS_PER_RUNG]; /* with one number of branches */
} rungs[] = {
    {32, {{{1, 1, 1}, 0, 1}, {{1, 1, 1}, 0, 1}}},
    {32, {{{1, 1, 2}, 0, 0.5}, {{1, 2, 1}, 0.5, 1}}},
    {32, {{{1, 1, 3}, 0, 0.7}, {{1, 3, 1}, 0.5, 1}}},
    {32, {{{1, 2, 2}, 0.5, 0.5}, {{2, 1, 2}, 0.5, 0.5}}},
    {32, {{{2, 2, 2}, 0.6, 0.5}, {{2, 1, 4}, 0.4, 0.7}}},
    {32, {{{2, 2, 3}, 0.7, 0.5}, {{3, 2, 2}, 0.6, 0.5}}},
    {48, {{{3, 2, 3}, 0.7, 0.5}, {{2, 3, 3}, 0.6, 0.7}}},
    {64, {{{3, 3, 2}, 0.65, 0.4}, {{3, 2, 3}, 0.5, 1}}},
};

struct climb {
    const struct fit_request *request;
    struct coded_gaps *gaps;
    struct map_goals goals;
    const struct rung *rung;
    struct refined_chain unrefined[PLANS_PER_RUNG], tried[PLANS_PER_RUNG], likeliest, best;
    double bics[PLANS_PER_RUNG], best_bic;
};

static void try_plan(void *context, size_t index)
{
    struct climb *climb = context;
    struct erlang_chain start;
    struct coded_gaps *part = must_allocate(1, sizeof *part);
    *part = *climb->gaps;
    part->count = part->count < MOST_EM_GAPS ? part->count : MOST_EM_GAPS;
    size_t order = climb->request->order, states = climb->rung->states;
    if (order || climb->goals.scv < 1.0 / (double)states)
        states = order ? order : MOST_CHAIN_STATES;
    climb->bics[index] = chain_em(part, &climb->rung->plans[index], states, climb->request, &start);
    chain_refine(&climb->goals, &start, climb->request, &climb->unrefined[index],
                 &climb->tried[index]);
    free(part);
}

/* Then the trace's queue differs from the chain's by chance, and is not worth following. */
static bool may_be_the_source(const struct climb *climb, const struct refined_chain *chain)
{
    return chain->chain.branches <= FEW_BRANCHES + 1 && chain->worst_of_gaps < NOISY_MISS &&
           map_goals_allow_queues(&climb->goals, chain->queues, climb->gaps->count);
}

/* False once a larger chain is not called for. */
static bool try_rung(struct climb *climb, json_t *table)
{
    parallel_for(PLANS_PER_RUNG, try_plan, climb);
    const struct refined_chain *better = &climb->tried[climb->tried[1].cost < climb->tried[0].cost];
    double bic = fmin(climb->bics[0], climb->bics[1]);
    json_array_append_new(
        table, json_pack("{sI sI so so}", "branches", (json_int_t)better->chain.branches, "states",
                         (json_int_t)erlang_chain_states(&better->chain), "bic", json_figure(bic),
                         "worst_miss", json_figure(better->worst)));
    if (bic < climb->best_bic) {
        climb->best_bic = bic;
        climb->likeliest = climb->unrefined[climb->bics[1] < climb->bics[0]];
    } else if (may_be_the_source(climb, &climb->likeliest)) {
        climb->best = climb->likeliest;
        return false;
    } else if (climb->best.worst < NOISY_MISS) {
        return false;
    }
    if (better->cost < climb->best.cost && climb->best.worst > 1)
        climb->best = *better;
    return climb->best.worst > 1 || climb->best.chain.branches <= FEW_BRANCHES;
}

static json_t *climb_rungs(struct climb *climb)
{
    json_t *table = json_array();
    size_t order = climb->request->order, count = LENGTH(rungs);
    for (size_t i = 0; i < count && (i == 0 || !fit_is_late(climb->request)); i++) {
        size_t branches = chain_plan_branches(rungs[i].plans);
        if ((order && branches > order) ||
            GAPS_PER_PROBABILITY * branches * branches > climb->gaps->count)
            break;
        progress_bar_show("Fitting a MAP", pow((double)(i + 1) / (double)(count + 1), 2));
        climb->rung = &rungs[i];
        if (!try_rung(climb, table))
            break;
    }
    return table;
}

/* A packet comes from the last stage of the branch of the gap before it. */
static void add_sizes(const struct climb *climb, json_t *source)
{
    const struct erlang_chain *chain = &climb->best.chain;
    struct sample sizes = climb->request->workload->sizes;
    if (sizes.count == 0)
        return;
    uint16_t *branches = chain_draw_branches(climb->gaps, chain, climb->request->seed);
    sizes = sample_last(sizes, climb->gaps->count);
    json_t *by_branch = fit_sizes_by_state(sizes, branches, chain->shares, chain->branches);
    free(branches);
    if (!by_branch)
        return;
    json_t *by_state = json_array();
    for (size_t i = 0; i < chain->branches; i++) {
        for (size_t stage = 1; stage < chain->stages[i]; stage++)
            json_array_append_new(by_state, json_integer(UNUSED_SIZE));
        json_array_append(by_state, json_array_get(by_branch, i));
    }
    json_object_set_new(source, "size", by_state);
    json_decref(by_branch);
}

static json_t *describe_queues(const struct climb *climb)
{
    json_t *list = json_array();
    for (size_t load = 0; load < GOAL_LOADS; load++)
        json_array_append_new(list,
                              json_pack("{sf so so}", "utilization", goal_utilizations[load],
                                        "trace", json_figure(climb->goals.queues[2 * load].mean),
                                        "model", json_figure(climb->best.queues[2 * load])));
    return list;
}

static bool fit(const struct fit_request *request, struct fitted *fitted, struct error *error)
{
    struct climb *climb = must_allocate(1, sizeof *climb);
    struct map_process map;
    climb->request = request;
    climb->best.cost = climb->best.worst = climb->best_bic = INFINITY;
    progress_bar_show("Measuring the trace's queue", 0);
    climb->gaps = coded_gaps_make(request->workload->gaps);
    map_goals_measure(request->workload->gaps, &climb->goals);
    json_object_set_new(fitted->details, "tried", climb_rungs(climb));
    bool is_fitted = isfinite(climb->best.cost) && erlang_chain_to_map(&climb->best.chain, &map);
    if (is_fitted) {
        double rate = 1 / workload_mean_gap(request->workload);
        json_object_set_new(fitted->source, "arrivals",
                            json_pack("{ss so so}", "model", "map", "d0",
                                      fitted_matrix(map.order, map.d0, rate), "d1",
                                      fitted_matrix(map.order, map.d1, rate)));
        json_object_set_new(fitted->details, "states", json_integer((json_int_t)map.order));
        json_object_set_new(fitted->details, "objective", describe_queues(climb));
        if (climb->goals.scv < 1 / (double)map.order)
            json_add_sentence(fitted->notes,
                              "The gaps are more regular than %zu states can make them; `renewal` "
                              "or `cbr` has no such limit.",
                              map.order);
        add_sizes(climb, fitted->source);
        map_process_free(&map);
    }
    coded_gaps_free(climb->gaps);
    free(climb);
    return is_fitted || fail_running(error, "no MAP with a stable queue was found; try `mmpp`");
}

const struct fitter map_fitter = {
    .name = "map", .least_gaps = 200, .most_order = MOST_CHAIN_STATES, .fit = fit};
