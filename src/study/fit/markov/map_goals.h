/* What a fitted MAP should reproduce of a trace, and how far a chain is from each. */
#pragma once

#include "study/fit/arrivals/fitter.h"
#include "study/fit/markov/erlang_chain.h"

#define GOAL_LOADS 9
#define GOAL_MOST_LAGS 48
#define GOAL_MOST_SUMS 24
#define GOAL_QUANTILES 13
#define GOAL_QUEUE_MISSES (2 * GOAL_LOADS)
#define GOAL_MOST_MISSES (GOAL_QUEUE_MISSES + 2 + GOAL_MOST_LAGS + GOAL_MOST_SUMS + GOAL_QUANTILES)

/* None is one of `compare`'s, which therefore tests the fit on what it has not seen. */
extern const double goal_utilizations[GOAL_LOADS];

/* At each load: the mean queue, and then a mean that discounts long queues. Without the second, a
 * fit could owe its mean to rare floods that the trace never has. */
struct queue_goal {
    double z, mean;
};

/* In mean gaps. */
struct map_goals {
    struct queue_goal queues[GOAL_QUEUE_MISSES];
    double scv, third_moment, correlation_tolerance;
    size_t lags[GOAL_MOST_LAGS], lag_count, sum_count, quantile_count;
    double correlations[GOAL_MOST_LAGS], sum_variances[GOAL_MOST_SUMS];
    double quantiles[GOAL_QUANTILES], survivals[GOAL_QUANTILES];
};

void map_goals_measure(struct sample gaps, struct map_goals *goals);

/* A miss is an error over its tolerance. This gives all but the queue's, and returns how many. */
size_t map_goals_gap_misses(const struct map_goals *goals, const struct erlang_chain *chain,
                            double *misses);

double queue_goal_miss(const struct map_goals *goals, size_t index, double mean);

/* Whether a process with these queues could give the trace's, in that many gaps. */
bool map_goals_allow_queues(const struct map_goals *goals, const double *queues, size_t gaps);

struct refined_chain {
    struct erlang_chain chain;
    double cost; /* the sum of the squared misses; INFINITY if its queue cannot be solved */
    double worst, worst_of_gaps; /* of all the misses, and of those that are not the queue's */
    double queues[GOAL_QUEUE_MISSES];
};

/* Least squares, which stops once every miss is well within its tolerance, so near its start. */
void chain_refine(const struct map_goals *goals, const struct erlang_chain *start,
                  const struct fit_request *request, struct refined_chain *before,
                  struct refined_chain *after);
