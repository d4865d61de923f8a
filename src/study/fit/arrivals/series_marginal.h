/* The distribution of a series' values, apart from their order. None may be negative. */
#pragma once

#include <jansson.h>

#include "study/stats/sample.h"

/* A scenario's distribution, stretched to this mean. NULL where a normal one serves. */
json_t *series_marginal(struct sample series, double mean);

/* The normal value of each one's rank; ties share the mean of theirs. The caller frees them. */
struct sample series_normal_scores(struct sample series);
