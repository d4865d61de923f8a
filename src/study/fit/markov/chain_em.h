/* Fits an Erlang chain to gaps by likelihood, as a hidden Markov model. */
#pragma once

#include "study/fit/arrivals/fitter.h"
#include "study/fit/markov/erlang_chain.h"

#define GAP_CODES 2048

/* Gaps in narrow classes, so that EM works out a density for each class and not for each gap. */
struct coded_gaps {
    uint16_t *codes; /* they rise with the gaps */
    size_t count;
    double values[GAP_CODES]; /* the mean of each class, in mean gaps; never 0 */
};

/* The caller frees the codes. */
struct coded_gaps coded_gaps_make(struct sample gaps);

/*
 * EM does not find slow changes by itself, so its start has them. The gaps are split by their mean
 * over long blocks, each part again over short blocks, and each of those by the gap itself.
 */
#define CHAIN_SPLITS 3

struct chain_plan {
    size_t parts[CHAIN_SPLITS];
    double block_power; /* a long block is the trace's length to this power, and a short one its
                           root */
    double skew;        /* below 1, the parts with longer gaps are smaller */
};

static inline size_t chain_plan_branches(const struct chain_plan *plan)
{
    return plan->parts[0] * plan->parts[1] * plan->parts[2];
}

/* Returns the chain's BIC, and leaves it normalised. It uses at most `states` stages in all. */
double chain_em(const struct coded_gaps *gaps, const struct chain_plan *plan, size_t states,
                const struct fit_request *request, struct erlang_chain *chain);

/* Draws the branch of each gap, given all of them. The caller frees the result. */
uint16_t *chain_draw_branches(const struct coded_gaps *gaps, const struct erlang_chain *chain,
                              uint64_t seed);
