/* Poisson's step for many strands at once, with vector instructions, and to the same bits. */
#pragma once

#include "traffic/model/model.h"
#include "util/lanes.h"

/*
 * Adds an exponential gap to the mark of each arrival's strand, and gives factor_time() of the new
 * marks. It needs lanes_are_supported(), a plain factor, distinct strands and a multiple of LANES.
 */
void poisson_lanes_step(const struct arrival *arrivals, size_t count, double mean_gap,
                        const struct factor *factor, nanos *times);
