/* What an MMPP is expected to have done during a run of gaps. Time is in mean gaps throughout. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "util/random.h"

#define MMPP_MOST_STATES 8
#define MMPP_MOST_RATE 16384.0 /* a queue feels anything faster as a batch */

struct mmpp_chain {
    size_t order;
    double rates[MMPP_MOST_STATES * MMPP_MOST_STATES]; /* of moves; on the diagonal, of packets */
};

/* Each gap is the nearest point of a grid whose steps are at most 3% of it. */
struct grid_gaps {
    uint16_t *points;
    size_t count;
};

uint16_t grid_point(double gap);
double grid_gap(size_t point);

struct mmpp_tallies {
    double events[MMPP_MOST_STATES * MMPP_MOST_STATES]; /* laid out as the rates are */
    double times[MMPP_MOST_STATES];
    double first[MMPP_MOST_STATES], last[MMPP_MOST_STATES]; /* the states' chances at each end */
};

/* Room for the work on these gaps, which outlive it. */
struct mmpp_pass *mmpp_pass_make(struct grid_gaps gaps, size_t order);
void mmpp_pass_free(struct mmpp_pass *pass);

/* Returns the log-likelihood. */
double mmpp_expect(struct mmpp_pass *pass, const struct mmpp_chain *chain,
                   struct mmpp_tallies *tallies);

/* Draws the state at the end of each gap, given all of them. */
void mmpp_draw_states(struct mmpp_pass *pass, const struct mmpp_chain *chain, struct random *random,
                      uint16_t *states);
