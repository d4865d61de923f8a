/*
 * The kind of MAP that `fit --model map` gives: a Markov chain picks a branch for each gap, and
 * the gap is a sum of the branch's equal exponential stages. Times are in mean gaps of the trace.
 */
#pragma once

#include "study/stats/map_queue.h"

#define MOST_BRANCHES 18
#define MOST_CHAIN_STATES 64

struct erlang_chain {
    size_t branches;
    size_t stages[MOST_BRANCHES];
    double means[MOST_BRANCHES];
    double next[MOST_BRANCHES * MOST_BRANCHES]; /* a square of `branches`; none of it is 0 */
    double shares[MOST_BRANCHES];               /* of the gaps; from erlang_chain_normalise() */
};

size_t erlang_chain_states(const struct erlang_chain *chain);

/* Scales the rows of `next` to sum to 1, finds the shares, and scales the mean gap to 1. */
void erlang_chain_normalise(struct erlang_chain *chain);

/* The rest need a normalised chain. Each branch's stages are consecutive states of the MAP. */
bool erlang_chain_to_map(const struct erlang_chain *chain, struct map_process *map);

/* The sum of the gradient times that MAP's members, without building it. */
double erlang_chain_weigh(const struct erlang_chain *chain, const struct queue_gradient *gradient);

double erlang_chain_moment(const struct erlang_chain *chain, int power);
double erlang_chain_survival(const struct erlang_chain *chain, double gap);

/* The autocorrelation at each of the rising lags. */
void erlang_chain_correlations(const struct erlang_chain *chain, const size_t *lags, size_t count,
                               double *correlations);

/* The variance of the sum of 2, 4, 8 and so on gaps, over their number. */
void erlang_chain_sum_variances(const struct erlang_chain *chain, size_t count, double *variances);
