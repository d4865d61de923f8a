/* An MMPP in continuous time, by EM. It grows by one state at a time, while BIC improves. */
#include <gsl/gsl_sort_double.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "study/figures.h"
#include "study/fit/arrivals/fitter.h"
#include "study/fit/arrivals/sizes.h"
#include "study/fit/markov/mmpp_em.h"
#include "traffic/model/square.h"
#include "util/limits.h"
#include "util/memory.h"
#include "util/parallel.h"
#include "util/progress_bar.h"

#define USUAL_MOST_STATES 6
#define BLOCK_STARTS 3
#define FINALISTS 2
#define MOST_GAPS (1 << 20)
#define MOST_TRIAL_GAPS (1 << 14) /* on which the starts are compared */
#define TRIAL_PASSES 16
#define STRETCHES 8
#define MOST_WORK 4e6 /* in gaps times passes, for one finalist */
#define LEAST_PASSES 22
#define MOST_PASSES 150
#define SLOWING_ROUNDS 100

struct search {
    const struct fit_request *request;
    struct grid_gaps all, used, trial;
    struct mmpp_fit starts[BLOCK_STARTS + MMPP_MOST_STATES];
};

static struct grid_gaps unrounded_gaps(const struct workload *workload)
{
    struct sample lengths = workload_unrounded_gaps(workload);
    struct grid_gaps gaps = {must_allocate(lengths.count, sizeof *gaps.points), lengths.count};
    double mean = workload_mean_gap(workload);
    for (size_t i = 0; i < gaps.count; i++)
        gaps.points[i] = grid_point(lengths.at[i] / mean);
    sample_free(&lengths);
    return gaps;
}

/* At most so many gaps, in stretches from all over the trace. */
static struct grid_gaps excerpt(struct grid_gaps all, size_t most)
{
    size_t count = all.count < most ? all.count : most, length = most / STRETCHES;
    struct grid_gaps part = {must_allocate(count, sizeof *part.points), count};
    for (size_t i = 0; i < count; i++)
        part.points[i] = all.points[i + i / length * ((all.count - count) / (STRETCHES - 1))];
    return part;
}

static size_t slowest_state(const struct mmpp_chain *chain)
{
    size_t slowest;
    gsl_sort_smallest_index(&slowest, 1, chain->rates, chain->order + 1, chain->order);
    return slowest;
}

static double bic_of(const struct search *search, const struct mmpp_fit *fit)
{
    double parameters = 0;
    for (size_t i = 0; i < fit->chain.order * fit->chain.order; i++)
        parameters += fit->chain.rates[i] > 0;
    return parameters * log((double)search->used.count) - 2 * fit->likelihood;
}

static void try_start(void *context, size_t index)
{
    struct search *search = context;
    mmpp_em(search->trial, TRIAL_PASSES, search->request, &search->starts[index]);
}

static void finish_start(void *context, size_t index)
{
    struct search *search = context;
    double passes = fmin(fmax(MOST_WORK / (double)search->used.count, LEAST_PASSES), MOST_PASSES);
    mmpp_em(search->used, (int)passes, search->request, &search->starts[index]);
}

static int likelier_first(const void *one, const void *other)
{
    double a = ((const struct mmpp_fit *)one)->likelihood;
    double b = ((const struct mmpp_fit *)other)->likelihood;
    return (a < b) - (a > b);
}

static struct mmpp_fit best_finalist(struct search *search)
{
    parallel_for(FINALISTS, finish_start, search);
    return search->starts[bic_of(search, &search->starts[1]) < bic_of(search, &search->starts[0])];
}

static struct mmpp_fit grow(struct search *search, const struct mmpp_chain *smaller)
{
    static const size_t blocks[BLOCK_STARTS] = {2, 16, 256};
    size_t count = 0;
    for (size_t i = 0; i < BLOCK_STARTS && blocks[i] * 4 <= search->trial.count; i++)
        search->starts[count++].chain =
            mmpp_from_blocks(search->trial, smaller->order + 1, blocks[i]);
    for (size_t state = 0; state < smaller->order; state++)
        search->starts[count++].chain = mmpp_split(smaller, state, 30);
    parallel_for(count, try_start, search);
    qsort(search->starts, count, sizeof *search->starts, likelier_first);
    return best_finalist(search);
}

/* EM only creeps towards a rate of 0, so the slowest state is also tried as a silent one. */
static struct mmpp_fit refine(struct search *search, const struct mmpp_fit *fit)
{
    search->starts[0] = search->starts[1] = *fit;
    search->starts[1].chain.rates[slowest_state(&fit->chain) * (fit->chain.order + 1)] = 0;
    return best_finalist(search);
}

static struct mmpp_fit choose_order(struct search *search, struct fitted *fitted)
{
    const struct fit_request *request = search->request;
    size_t most = request->order ? request->order : USUAL_MOST_STATES;
    struct mmpp_fit best = {.chain = {1, {1}}};
    mmpp_em(search->used, 2, request, &best);
    double poisson = bic_of(search, &best);
    json_t *table = json_array();
    for (size_t order = 2; order <= most; order++) {
        bool is_needed = request->order || order == 2;
        if (!is_needed && fit_is_late(request))
            break;
        progress_bar_show("Fitting an MMPP", pow((double)order / (double)(most + 1), 2));
        struct mmpp_fit larger = grow(search, &best.chain);
        json_array_append_new(table, json_pack("{sI so so}", "states", (json_int_t)order,
                                               "log_likelihood", json_figure(larger.likelihood),
                                               "bic", json_figure(bic_of(search, &larger))));
        if (!is_needed && !(bic_of(search, &larger) < bic_of(search, &best)))
            break;
        best = larger;
    }
    json_object_set_new(fitted->details, "orders", table);
    if (best.chain.order == 1)
        return best;
    best = refine(search, &best);
    if (poisson <= bic_of(search, &best))
        json_add_sentence(fitted->notes, "One rate explains the gaps as well as these states do; "
                                         "try `poisson`, or `renewal` if the gaps are regular.");
    return best;
}

static struct mmpp_chain slowest_first(struct mmpp_chain chain)
{
    size_t order = chain.order, places[MMPP_MOST_STATES];
    struct mmpp_chain sorted = {.order = order};
    gsl_sort_index(places, chain.rates, order + 1, order);
    for (size_t i = 0; i < order * order; i++)
        sorted.rates[i] = chain.rates[places[i / order] * order + places[i % order]];
    return sorted;
}

static double mean_rate_of(const struct mmpp_chain *chain, double *shares)
{
    double rate = 0;
    square_stationary(chain->order, chain->rates, shares);
    for (size_t i = 0; i < chain->order; i++)
        rate += shares[i] * chain->rates[i * chain->order + i];
    return rate;
}

/* A state that is too fast for a scenario sends as many packets over a longer stay. */
static bool limit_rates(struct mmpp_chain *chain, double mean_gap)
{
    size_t order = chain->order;
    for (int round = 0; round < SLOWING_ROUNDS; round++) {
        double shares[MMPP_MOST_STATES];
        double most = LIMIT_RATE * mean_gap * mean_rate_of(chain, shares);
        bool is_within = true;
        for (size_t i = 0; i < order; i++) {
            double excess = chain->rates[i * order + i] / most;
            for (size_t j = 0; j < order && excess > 1; j++)
                chain->rates[i * order + j] *= 0.95 / excess;
            is_within &= excess <= 1;
        }
        if (is_within)
            return true;
    }
    return false;
}

/* Slowing every move alike keeps the states' shares, and so the mean rate. */
static void limit_changes(struct mmpp_chain *chain, double mean_gap, json_t *notes)
{
    size_t order = chain->order;
    double shares[MMPP_MOST_STATES], changes = 0;
    double most = 0.99 * LIMIT_CHANGE_RATE * mean_gap * mean_rate_of(chain, shares);
    for (size_t i = 0; i < order * order; i++)
        changes += i % (order + 1) ? shares[i / order] * chain->rates[i] : 0;
    if (changes <= most)
        return;
    for (size_t i = 0; i < order * order; i++)
        chain->rates[i] *= i % (order + 1) ? most / changes : 1;
    json_add_sentence(notes,
                      "The states last %.3g times as long as the trace's, which change faster "
                      "than a scenario may; `map` has no such limit.",
                      changes / most);
}

static void add_sizes(const struct search *search, const struct mmpp_chain *chain,
                      const double *packet_shares, json_t *source)
{
    struct sample sizes = search->request->workload->sizes;
    size_t count = search->all.count;
    if (sizes.count == 0)
        return;
    uint16_t *states = must_allocate(count, sizeof *states);
    struct random random = random_stream(search->request->seed);
    for (size_t first = 0; first < count; first += MOST_GAPS) {
        struct grid_gaps part = {search->all.points + first,
                                 count - first < MOST_GAPS ? count - first : MOST_GAPS};
        struct mmpp_pass *pass = mmpp_pass_make(part, chain->order);
        mmpp_draw_states(pass, chain, &random, states + first);
        mmpp_pass_free(pass);
    }
    json_t *by_state =
        fit_sizes_by_state(sample_last(sizes, count), states, packet_shares, chain->order);
    if (by_state)
        json_object_set_new(source, "size", by_state);
    free(states);
}

static bool describe(const struct search *search, const struct mmpp_chain *chain,
                     struct fitted *fitted)
{
    size_t order = chain->order;
    double shares[MMPP_MOST_STATES], packets[MMPP_MOST_STATES], generator[LENGTH(chain->rates)];
    double mean_rate = mean_rate_of(chain, shares);
    double scale = 1 / mean_rate / workload_mean_gap(search->request->workload);
    if (!isnormal(scale))
        return false;
    memcpy(generator, chain->rates, sizeof generator);
    json_t *rates = json_array(), *table = json_array();
    for (size_t i = 0; i < order; i++) {
        double *row = generator + i * order, rate = row[i] * scale, leaving = 0;
        for (size_t j = 0; j < order; j++)
            leaving += i == j ? 0 : row[j];
        packets[i] = shares[i] * row[i] / mean_rate;
        row[i] = -leaving;
        json_array_append_new(rates, json_rounded(rate, FITTED_DIGITS));
        json_array_append_new(table, FIGURES({"pps", rate}, {"mean_stay", 1 / leaving / scale},
                                             {"share_of_time", shares[i]},
                                             {"share_of_packets", packets[i]}));
    }
    json_object_set_new(fitted->source, "arrivals",
                        json_pack("{ss so so}", "model", "mmpp", "rates", rates, "generator",
                                  fitted_matrix(order, generator, scale)));
    json_object_set_new(fitted->details, "states", json_integer((json_int_t)order));
    json_object_set_new(fitted->details, "by_state", table);
    add_sizes(search, chain, packets, fitted->source);
    return true;
}

static bool fit(const struct fit_request *request, struct fitted *fitted, struct error *error)
{
    assert(request->order <= MMPP_MOST_STATES);
    struct search search = {.request = request, .all = unrounded_gaps(request->workload)};
    search.used = excerpt(search.all, MOST_GAPS);
    search.trial = excerpt(search.all, MOST_TRIAL_GAPS);
    struct mmpp_fit best = choose_order(&search, fitted);
    struct mmpp_chain chain = slowest_first(mmpp_balanced(&best));
    double mean_gap = workload_mean_gap(request->workload);
    bool is_fitted = isfinite(best.likelihood) && limit_rates(&chain, mean_gap);
    if (is_fitted) {
        limit_changes(&chain, mean_gap, fitted->notes);
        is_fitted = describe(&search, &chain, fitted);
    }
    free(search.all.points);
    free(search.used.points);
    free(search.trial.points);
    return is_fitted || fail_running(error, "no MMPP explains these gaps; try `renewal`");
}

const struct fitter mmpp_fitter = {
    .name = "mmpp", .least_gaps = 100, .most_order = MMPP_MOST_STATES, .fit = fit};
