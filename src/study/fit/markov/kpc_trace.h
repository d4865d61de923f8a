/* What Kronecker product composition matches in a trace, and the order that it calls for. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

#include "study/stats/sample.h"

#define KPC_LAGS 500
#define KPC_GRID 8
#define KPC_OCTAVES 18
#define KPC_MOST_ESTIMATED 64

/* Moments are of the gaps over their mean. */
struct kpc_trace {
    double scv, third_moment;
    bool is_correlated; /* if not, the members below are empty */

    size_t lag_count;
    double lags[KPC_LAGS], correlations[KPC_LAGS];

    /* E[Y(0) Y(j) Y(j + k)], for each j and k of the grid. Y is a gap less the mean, so that a
     * miss in the autocorrelation is not taken for skewness. */
    double grid[KPC_GRID], bicorrelations[KPC_GRID][KPC_GRID];

    double densest[KPC_OCTAVES]; /* the least mean of a block of 1, 2, 4, ... gaps */

    size_t order; /* with the least BIC */
};

/* It needs 500 gaps. Each order that BIC judged adds a row to `table`. */
void kpc_trace_measure(struct sample gaps, struct kpc_trace *trace, json_t *table);
