/* What Kronecker product composition matches in a trace, and the order that it calls for. */
#include "study/fit/markov/kpc.h"

#include <gsl/gsl_cdf.h>
#include <gsl/gsl_multifit.h>
#include <math.h>

#include "util/json_build.h"
#include "util/parallel.h"

#define MOST_LAG 100000
#define GAPS_PER_LAG 10
#define LAGS_PER_TERM 4
#define SIGNIFICANCE 0.001

/* The index'th of `count` lags that are evenly spaced in their logarithms. Short ones repeat. */
static size_t spaced_lag(size_t index, size_t count, size_t most_lag)
{
    return (size_t)round(pow((double)most_lag, (double)index / (double)(count - 1)));
}

/* Box and Pierce's test, to lags 1, 10 and 100. Ranks keep a heavy tail from misleading it. */
static bool is_correlated(struct sample gaps)
{
    struct sample ranks = sample_ranks(gaps);
    struct sample correlations = sample_autocorrelation(ranks, 100);
    bool is_found = false;
    double sum = 0;
    for (size_t lag = 1, tested = 1; lag < correlations.count; lag++) {
        sum += (double)gaps.count * correlations.at[lag] * correlations.at[lag];
        if (lag == tested) {
            is_found |= gsl_cdf_chisq_Q(sum, (double)lag) < SIGNIFICANCE;
            tested *= 10;
        }
    }
    sample_free(&correlations);
    sample_free(&ranks);
    return is_found;
}

/*
 * A MAP's autocorrelations obey a linear recurrence as long as its order. BICs compare only on the
 * same data, so every order predicts the same lags, which begin after the longest recurrence.
 */
static double recurrence_bic(struct sample correlations, size_t most_lag, size_t longest,
                             size_t order)
{
    double before[KPC_LAGS * KPC_MOST_ESTIMATED], predicted[KPC_LAGS], terms[KPC_MOST_ESTIMATED];
    double covariance[KPC_MOST_ESTIMATED * KPC_MOST_ESTIMATED], squares = NAN;
    for (size_t i = 0; i < KPC_LAGS; i++) {
        size_t lag = longest + spaced_lag(i, KPC_LAGS, most_lag);
        predicted[i] = correlations.at[lag];
        for (size_t j = 0; j < order; j++)
            before[i * order + j] = correlations.at[lag - 1 - j];
    }
    gsl_matrix_view x = gsl_matrix_view_array(before, KPC_LAGS, order);
    gsl_matrix_view spread = gsl_matrix_view_array(covariance, order, order);
    gsl_vector_view y = gsl_vector_view_array(predicted, KPC_LAGS);
    gsl_vector_view solution = gsl_vector_view_array(terms, order);
    gsl_multifit_linear_workspace *room = gsl_multifit_linear_alloc(KPC_LAGS, order);
    if (!room)
        return NAN;
    int status =
        gsl_multifit_linear(&x.matrix, &y.vector, &solution.vector, &spread.matrix, &squares, room);
    gsl_multifit_linear_free(room);
    /* The floor keeps rounding errors from choosing among exact fits. */
    return status ? NAN
                  : KPC_LAGS * log(squares / KPC_LAGS + 1e-20) + (double)order * log(KPC_LAGS);
}

static size_t choose_order(struct sample correlations, size_t most_lag, size_t distinct_lags,
                           json_t *table)
{
    size_t longest = KPC_MOST_ESTIMATED, best = 2;
    while (longest * LAGS_PER_TERM > distinct_lags)
        longest /= 2;
    double least = INFINITY;
    for (size_t order = 2; order <= longest; order *= 2) {
        double bic = recurrence_bic(correlations, most_lag, longest, order);
        json_array_append_new(
            table, json_pack("{sI so}", "states", (json_int_t)order, "bic", json_figure(bic)));
        best = bic < least ? order : best;
        least = fmin(bic, least);
    }
    return best;
}

struct measuring {
    struct sample gaps, correlations;
    double mean;
    size_t most_lag;
    struct kpc_trace *trace;
};

static void measure_bicorrelation(void *context, size_t index)
{
    const struct measuring *job = context;
    size_t row = index / KPC_GRID, column = index % KPC_GRID;
    size_t middle = (size_t)job->trace->grid[row], last = middle + (size_t)job->trace->grid[column];
    const double *gaps = job->gaps.at;
    double sum = 0;
    for (size_t i = 0; i + last < job->gaps.count; i++)
        sum +=
            (gaps[i] - job->mean) * (gaps[i + middle] - job->mean) * (gaps[i + last] - job->mean);
    job->trace->bicorrelations[row][column] =
        sum / (double)(job->gaps.count - last) / pow(job->mean, 3);
}

static void measure_correlations(void *context, size_t index)
{
    struct measuring *job = context;
    if (index == 0)
        job->trace->is_correlated = is_correlated(job->gaps);
    else
        job->correlations = sample_autocorrelation(job->gaps, job->most_lag + KPC_MOST_ESTIMATED);
}

static void measure_densest(struct sample gaps, double mean, struct kpc_trace *trace)
{
    struct sample blocks = sample_aggregate(gaps, 1);
    for (size_t octave = 0; octave < KPC_OCTAVES && blocks.count > 1; octave++) {
        trace->densest[octave] = sample_moments(blocks).least / mean;
        sample_halve(&blocks);
    }
    sample_free(&blocks);
}

void kpc_trace_measure(struct sample gaps, struct kpc_trace *trace, json_t *table)
{
    struct moments moments = sample_moments(gaps);
    *trace = (struct kpc_trace){.scv = moments.scv, .third_moment = moments.third};
    struct measuring job = {.gaps = gaps, .mean = moments.mean, .trace = trace};
    job.most_lag = (size_t)fmin((double)gaps.count / GAPS_PER_LAG, MOST_LAG);
    parallel_for(2, measure_correlations, &job);
    /* Steady gaps may differ in their last bits, in a pattern that means nothing. */
    trace->is_correlated &= job.correlations.count > 0 && moments.scv > 1e-12;
    if (trace->is_correlated) {
        for (size_t i = 0, before = 0; i < KPC_LAGS; i++) {
            size_t lag = spaced_lag(i, KPC_LAGS, job.most_lag);
            if (lag == before)
                continue;
            trace->lags[trace->lag_count] = (double)(before = lag);
            trace->correlations[trace->lag_count++] = job.correlations.at[lag];
        }
        trace->order = choose_order(job.correlations, job.most_lag, trace->lag_count, table);
        for (size_t i = 0; i < KPC_GRID; i++)
            trace->grid[i] = (double)spaced_lag(i, KPC_GRID, job.most_lag / 4);
        measure_densest(gaps, moments.mean, trace);
        parallel_for((size_t)KPC_GRID * KPC_GRID, measure_bicorrelation, &job);
    }
    sample_free(&job.correlations);
}
