/* Whether a series rises or falls by more than its own slow swings would explain. */
#pragma once

#include <stdbool.h>

#include "study/stats/sample.h"

#define TREND_LEAST_COUNT 32

struct trend {
    double first, last; /* the fitted line's values at the two ends */
    double p;
    bool is_found; /* it is both significant and large enough to matter */
};

struct trend trend_find(struct sample series);
