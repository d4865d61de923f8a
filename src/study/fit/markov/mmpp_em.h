/* Fits an MMPP of one order by EM. */
#pragma once

#include "study/fit/arrivals/fitter.h"
#include "study/fit/markov/mmpp_pass.h"

struct mmpp_fit {
    struct mmpp_chain chain;
    double likelihood;
    struct mmpp_tallies tallies; /* of that chain */
};

/* A start that sorts blocks of this many gaps into states, by their mean. */
struct mmpp_chain mmpp_from_blocks(struct grid_gaps gaps, size_t order, size_t block);

/* A start with one state more: a slower and a faster twin, which swap after so many packets. */
struct mmpp_chain mmpp_split(const struct mmpp_chain *chain, size_t state, double packets);

/* Improves the fit's chain with one to about `most_passes` over the gaps. A rate of 0 stays 0. */
void mmpp_em(struct grid_gaps gaps, int most_passes, const struct fit_request *request,
             struct mmpp_fit *fit);

/* The chain whose long-run shares are those of the trace, even where it moved only once. */
struct mmpp_chain mmpp_balanced(const struct mmpp_fit *fit);
