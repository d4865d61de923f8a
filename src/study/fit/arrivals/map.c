/*
 * Our best MAP. EM fits ever larger Erlang chains to the gaps, and least squares then moves each
 * towards the trace's queue, correlations and distribution. The first that meets them all is taken.
 */
#include <math.h>
#include <stdlib.h>

#include "study/figures.h"
#include "study/fit/arrivals/fitter.h"
#include "study/fit/arrivals/sizes.h"
#include "study/fit/markov/chain_em.h"
#include "study/fit/markov/map_goals.h"
#include "util/memory.h"
#include "util/parallel.h"
#include "util/progress_bar.h"

#define PLANS_PER_LEVEL 2
#define FEW_BRANCHES 3 /* one more is always tried, to see whether the likelihood has peaked */
#define MOST_EM_GAPS (1 << 20)
#define GAPS_PER_PROBABILITY 3
#define UNUSED_SIZE 128 /* for a state that sends nothing; it holds any fitted header */

/* Misses below this may be the trace's own noise, so they do not call for a larger chain. */
#define NOISY_MISS 4

static const struct level {
    size_t states;
    struct chain_plan plans[PLANS_PER_LEVEL]; /* with one number of branches */
} levels[] = {
    {32, {{{1, 1, 1}, 0, 1}, {{1, 1, 1}, 0, 1}}},
    {32, {{{1, 1, 2}, 0, 0.5}, {{1, 2, 1}, 0.5, 1}}},
    {32, {{{1, 1, 3}, 0, 0.7}, {{1, 3, 1}, 0.5, 1}}},
    {32, {{{1, 2, 2}, 0.5, 0.5}, {{2, 1, 2}, 0.5, 0.5}}},
    {32, {{{2, 2, 2}, 0.6, 0.5}, {{2, 1, 4}, 0.4, 0.7}}},
    {32, {{{2, 2, 3}, 0.7, 0.5}, {{3, 2, 2}, 0.6, 0.5}}},
    {48, {{{3, 2, 3}, 0.7, 0.5}, {{2, 3, 3}, 0.6, 0.7}}},
    {64, {{{3, 3, 2}, 0.65, 0.4}, {{3, 2, 3}, 0.5, 1}}},
};

struct search {
    const struct fit_request *request;
    struct coded_gaps gaps;
    struct map_goals goals;
    const struct level *level;
    struct refined_chain unrefined[PLANS_PER_LEVEL], tried[PLANS_PER_LEVEL], likeliest, best;
    double bics[PLANS_PER_LEVEL], best_bic;
};

static void try_plan(void *context, size_t index)
{
    struct search *search = context;
    struct erlang_chain start;
    struct coded_gaps part = search->gaps;
    part.count = part.count < MOST_EM_GAPS ? part.count : MOST_EM_GAPS;
    size_t order = search->request->order, states = search->level->states;
    if (order || search->goals.scv < 1.0 / (double)states)
        states = order ? order : MOST_CHAIN_STATES;
    search->bics[index] =
        chain_em(&part, &search->level->plans[index], states, search->request, &start);
    chain_refine(&search->goals, &start, search->request, &search->unrefined[index],
                 &search->tried[index]);
}

/* Then the trace's queue differs from the chain's by chance, and is not worth following. */
static bool may_be_the_source(const struct search *search, const struct refined_chain *chain)
{
    return chain->chain.branches <= FEW_BRANCHES + 1 && chain->worst_of_gaps < NOISY_MISS &&
           map_goals_allow_queues(&search->goals, chain->queues, search->gaps.count);
}

/* False once a larger chain is not called for. */
static bool try_level(struct search *search, json_t *table)
{
    parallel_for(PLANS_PER_LEVEL, try_plan, search);
    const struct refined_chain *better =
        &search->tried[search->tried[1].cost < search->tried[0].cost];
    double bic = fmin(search->bics[0], search->bics[1]);
    json_array_append_new(
        table, json_pack("{sI sI so so}", "branches", (json_int_t)better->chain.branches, "states",
                         (json_int_t)erlang_chain_states(&better->chain), "bic", json_figure(bic),
                         "worst_miss", json_figure(better->worst)));
    if (bic < search->best_bic) {
        search->best_bic = bic;
        search->likeliest = search->unrefined[search->bics[1] < search->bics[0]];
    } else if (may_be_the_source(search, &search->likeliest)) {
        search->best = search->likeliest;
        return false;
    } else if (search->best.worst < NOISY_MISS) {
        return false;
    }
    if (better->cost < search->best.cost && search->best.worst > 1)
        search->best = *better;
    return search->best.worst > 1 || search->best.chain.branches <= FEW_BRANCHES;
}

static json_t *try_levels(struct search *search)
{
    json_t *table = json_array();
    size_t order = search->request->order, count = LENGTH(levels);
    for (size_t i = 0; i < count && (i == 0 || !fit_is_late(search->request)); i++) {
        size_t branches = chain_plan_branches(levels[i].plans);
        if ((order && branches > order) ||
            GAPS_PER_PROBABILITY * branches * branches > search->gaps.count)
            break;
        progress_bar_show("Fitting a MAP", pow((double)(i + 1) / (double)(count + 1), 2));
        search->level = &levels[i];
        if (!try_level(search, table))
            break;
    }
    return table;
}

/* A packet comes from the last stage of the branch of the gap before it. */
static void add_sizes(const struct search *search, json_t *source)
{
    const struct erlang_chain *chain = &search->best.chain;
    struct sample sizes = search->request->workload->sizes;
    if (sizes.count == 0)
        return;
    uint16_t *branches = chain_draw_branches(&search->gaps, chain, search->request->seed);
    sizes = sample_last(sizes, search->gaps.count);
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

static json_t *describe_queues(const struct search *search)
{
    json_t *list = json_array();
    for (size_t load = 0; load < GOAL_LOADS; load++)
        json_array_append_new(list, FIGURES({"utilization", goal_utilizations[load]},
                                            {"trace", search->goals.queues[2 * load].mean},
                                            {"model", search->best.queues[2 * load]}));
    return list;
}

static bool fit(const struct fit_request *request, struct fitted *fitted, struct error *error)
{
    struct search *search = must_allocate(1, sizeof *search);
    struct map_process map;
    search->request = request;
    search->best.cost = search->best.worst = search->best_bic = INFINITY;
    progress_bar_show("Measuring the trace's queue", 0);
    search->gaps = coded_gaps_make(request->workload->gaps);
    map_goals_measure(request->workload->gaps, &search->goals);
    json_object_set_new(fitted->details, "tried", try_levels(search));
    bool is_fitted = isfinite(search->best.cost) && erlang_chain_to_map(&search->best.chain, &map);
    if (is_fitted) {
        double rate = 1 / workload_mean_gap(request->workload);
        json_object_set_new(fitted->source, "arrivals",
                            json_pack("{ss so so}", "model", "map", "d0",
                                      fitted_matrix(map.order, map.d0, rate), "d1",
                                      fitted_matrix(map.order, map.d1, rate)));
        json_object_set_new(fitted->details, "states", json_integer((json_int_t)map.order));
        json_object_set_new(fitted->details, "objective", describe_queues(search));
        if (search->goals.scv < 1 / (double)map.order)
            json_add_sentence(fitted->notes,
                              "The gaps are more regular than %zu states can make them; `renewal` "
                              "or `cbr` has no such limit.",
                              map.order);
        add_sizes(search, fitted->source);
        map_process_free(&map);
    }
    free(search->gaps.codes);
    free(search);
    return is_fitted || fail_running(error, "no MAP with a stable queue was found; try `mmpp`");
}

const struct fitter map_fitter = {
    .name = "map", .least_gaps = 200, .most_order = MOST_CHAIN_STATES, .fit = fit};
