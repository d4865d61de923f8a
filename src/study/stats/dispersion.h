/* How much the number of packets varies from one window of time to the next. */
#pragma once

#include "study/stats/workload.h"

/* The variance of the counts over their mean, which is 1 for Poisson. NAN under two windows. */
double dispersion_index(struct sample times, double window);

/* The least of 1, 2 or 5 times a power of ten that is above `scale`. */
double next_round_scale(double scale);
