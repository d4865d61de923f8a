/* The traits that need no simulation, where a scenario is one Markovian arrival process. */
#pragma once

#include "study/compare/traits.h"

/* Replaces the moments, autocorrelations and queues. False, with no change, for other scenarios. */
bool exact_traits(struct traits *traits, const struct scenario *scenario, const struct grid *grid);
