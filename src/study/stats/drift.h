/* The trend and the cycles of a workload's rate, or of its values. */
#pragma once

#include "study/stats/cycles.h"
#include "study/stats/trend.h"
#include "study/stats/workload.h"

/* In packets a second and seconds, or in a table's own values and rows. */
struct drift {
    bool is_known; /* there was enough to look at */
    double level;
    struct trend trend;
    struct cycle cycles[MOST_CYCLES];
    size_t cycle_count;
};

struct drift drift_find(const struct workload *workload);
