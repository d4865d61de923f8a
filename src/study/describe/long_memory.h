/* The `hurst` member of an analysis. */
#pragma once

#include <jansson.h>

#include "study/stats/sample.h"

/* `series` is the counts in bins of `bin` seconds, or a table's values with a `bin` of 0. */
json_t *analysis_hurst(struct sample series, double bin, json_t *notes);
