/* A source's `size`, from the sizes of a trace's packets. */
#pragma once

#include <jansson.h>
#include <stdint.h>

#include "study/stats/sample.h"

/* A constant or a distribution, with the sample's mean. */
json_t *fit_sizes(struct sample sizes);

/*
 * A list with one for each state, or NULL where the sizes hardly depend on the state. `states`
 * has a draw of the state that each packet came from, and `shares` the model's own share of
 * packets from each, under which the sizes keep their overall distribution.
 */
json_t *fit_sizes_by_state(struct sample sizes, const uint16_t *states, const double *shares,
                           size_t order);
