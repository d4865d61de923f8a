/* Moves a chain's means and probabilities until it meets the goals, by least squares. */
#pragma once

#include "study/fit/arrivals/fitter.h"
#include "study/fit/markov/map_goals.h"

struct refined_chain {
    struct erlang_chain chain;
    double cost; /* the sum of the squared misses; INFINITY if its queue cannot be solved */
    double worst, worst_of_gaps; /* of all the misses, and of those that are not the queue's */
    double queues[GOAL_QUEUE_MISSES];
};

/* It stops once every miss is well within its tolerance, so it stays near where it began. */
void chain_refine(const struct map_goals *goals, const struct erlang_chain *start,
                  const struct fit_request *request, struct refined_chain *before,
                  struct refined_chain *after);
