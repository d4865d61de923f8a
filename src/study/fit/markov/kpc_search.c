/* The two searches of Kronecker product composition. */
#include "study/fit/markov/kpc.h"

#include <gsl/gsl_math.h>
#include <math.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "study/stats/optimise.h"
#include "util/parallel.h"
#include "util/progress_bar.h"
#include "util/random.h"

#define STARTS 50
#define KEPT 10
#define EVALUATIONS_PER_FACTOR 300
#define LEAST_VARIANCE 1e-5
#define SCV_WEIGHT 10

struct candidate {
    const struct kpc_trace *trace;
    struct kpc_product product;
    double cost;
};

struct search {
    const struct fit_request *request;
    struct candidate candidates[STARTS];
    atomic_size_t done;
};

/* Each factor has two of x: the logarithms of its variance, and of its memory in gaps. */
static double second_order_cost(void *context, const double *x)
{
    struct candidate *candidate = context;
    const struct kpc_trace *trace = candidate->trace;
    struct kpc_product *product = &candidate->product;
    for (size_t i = 0; i < product->count; i++) {
        struct kpc_factor *factor = &product->factors[i];
        factor->variance = exp(x[2 * i]);
        factor->decay = fmax(1 - exp(-x[2 * i + 1]), kpc_least_decay(factor->variance));
    }
    kpc_aim_stages(product, trace->scv);
    double scv = kpc_scv(product), misses = 0, whole = 1e-9;
    for (size_t i = 0; i < trace->lag_count; i++) {
        misses +=
            gsl_pow_2(kpc_autocovariance(product, trace->lags[i]) / scv - trace->correlations[i]);
        whole += gsl_pow_2(trace->correlations[i]);
    }
    /* An SCV that the stages cannot reach must not drown the correlations. */
    double aim = fmax(trace->scv, 1 / (double)product->stages);
    return misses / whole + SCV_WEIGHT * gsl_pow_2(log(scv / aim));
}

/*
 * Products of gaps hardly tell a short level from a very short one, but a queue does. So a level
 * may be no shorter than the trace's gaps ever are for as long as the factor remembers.
 */
static double most_seen_odds(const struct kpc_trace *trace, const struct kpc_factor *factor)
{
    size_t octave = (size_t)fmin(fmax(round(-log2(1 - factor->decay)), 0), KPC_OCTAVES - 1);
    return gsl_pow_2(1 - trace->densest[octave]) / factor->variance;
}

/* Each x is a place in a factor's range of odds, from 0 to 1. */
static double third_order_cost(void *context, const double *x)
{
    struct candidate *candidate = context;
    const struct kpc_trace *trace = candidate->trace;
    struct kpc_product *product = &candidate->product;
    for (size_t i = 0; i < product->count; i++) {
        double least, most;
        kpc_odds_range(&product->factors[i], &least, &most);
        most = fmax(fmin(most, most_seen_odds(trace, &product->factors[i])), least);
        product->factors[i].odds = least * pow(most / least, x[i]);
    }
    double misses = 0, whole = 1e-9;
    for (size_t j = 0; j < KPC_GRID && trace->is_correlated; j++) {
        for (size_t k = 0; k < KPC_GRID; k++) {
            double measured = trace->bicorrelations[j][k];
            misses +=
                gsl_pow_2(kpc_bicorrelation(product, trace->grid[j], trace->grid[k]) - measured);
            whole += gsl_pow_2(measured);
        }
    }
    return misses / whole + gsl_pow_2(log(kpc_third_moment(product) / trace->third_moment));
}

double kpc_match_third_order(const struct kpc_trace *trace, struct kpc_product *product)
{
    struct candidate candidate = {trace, *product, 0};
    double x[KPC_MOST_FACTORS], least[KPC_MOST_FACTORS] = {0}, most[KPC_MOST_FACTORS];
    for (size_t i = 0; i < KPC_MOST_FACTORS; i++) {
        x[i] = 0.7;
        most[i] = 1;
    }
    optimise(
        &(struct optimisation){.cost = third_order_cost,
                               .context = &candidate,
                               .count = product->count,
                               .least = least,
                               .most = most,
                               .first_step = 0.15,
                               .tolerance = 1e-5,
                               .most_evaluations = EVALUATIONS_PER_FACTOR * (int)product->count},
        x);
    double cost = third_order_cost(&candidate, x);
    *product = candidate.product;
    return cost;
}

static void count_done(struct search *search)
{
    progress_bar_show("Fitting the factors", (double)++search->done / (STARTS + KEPT));
}

static void try_start(void *context, size_t index)
{
    struct search *search = context;
    struct candidate *candidate = &search->candidates[index];
    const struct kpc_trace *trace = candidate->trace;
    size_t count = candidate->product.count;
    struct random random = random_stream(random_key(search->request->seed, index));
    double x[2 * KPC_MOST_FACTORS] = {0}, least[LENGTH(x)], most[LENGTH(x)];
    double room = fmax(log((1 + trace->scv) / (1 + 1 / (double)candidate->product.stages)), 0.01);
    for (size_t i = 0; i < count; i++) {
        least[2 * i] = log(LEAST_VARIANCE);
        most[2 * i] = log(1 + trace->scv);
        least[2 * i + 1] = -log(2);
        most[2 * i + 1] = log(trace->lags[trace->lag_count - 1]);
        x[2 * i] = log(expm1(room / (double)count * (0.2 + 1.6 * random_uniform(&random))));
        /* Short memories are the likelier. */
        double reach = most[2 * i + 1] * (double)(i + 1) / (double)count;
        x[2 * i + 1] = (reach + log(2)) * random_uniform(&random) - log(2);
    }
    if (!fit_is_late(search->request))
        optimise(&(struct optimisation){.cost = second_order_cost,
                                        .context = candidate,
                                        .count = 2 * count,
                                        .least = least,
                                        .most = most,
                                        .first_step = 0.5,
                                        .tolerance = 1e-4,
                                        .most_evaluations = EVALUATIONS_PER_FACTOR * (int)count},
                 x);
    candidate->cost = second_order_cost(candidate, x);
    count_done(search);
}

static void finish_start(void *context, size_t index)
{
    struct search *search = context;
    struct candidate *candidate = &search->candidates[index];
    candidate->cost += kpc_match_third_order(candidate->trace, &candidate->product);
    count_done(search);
}

static int cheaper_first(const void *one, const void *other)
{
    double a = ((const struct candidate *)one)->cost, b = ((const struct candidate *)other)->cost;
    return (a > b) - (a < b);
}

void kpc_search(const struct kpc_trace *trace, const struct fit_request *request,
                struct kpc_product *product)
{
    struct search search = {.request = request};
    for (size_t i = 0; i < STARTS; i++)
        search.candidates[i] = (struct candidate){trace, *product, 0};
    parallel_for(STARTS, try_start, &search);
    qsort(search.candidates, STARTS, sizeof *search.candidates, cheaper_first);
    parallel_for(KEPT, finish_start, &search);
    qsort(search.candidates, KEPT, sizeof *search.candidates, cheaper_first);
    *product = search.candidates[0].product;
}
