/* How far the total of a sample lies in a few large values, in Feitelson's measures. */
#pragma once

#include <jansson.h>

#include "study/stats/sample.h"

/* null if a value is negative, or all are 0. */
json_t *analysis_mass_disparity(struct sample sorted);
