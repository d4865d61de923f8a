/* The trend and the cycles of a workload's rate, or of its values. */
#pragma once

#include "study/stats/workload.h"

#define TREND_LEAST_COUNT 32

/* Whether a series rises or falls by more than its own slow swings would explain. */
struct trend {
    double first, last; /* the fitted line's values at the two ends */
    double p;
    bool is_found; /* it is both significant and large enough to matter */
};

struct trend trend_find(struct sample series);

#define CYCLES_LEAST_COUNT 64
#define MOST_CYCLES 3

/* A line in a series' spectrum that stands far above the frequencies around it. */
struct cycle {
    double period;    /* in steps of the series */
    double amplitude; /* of the sine wave */
    double p;
};

/* The strongest first, without the harmonics of one another. Returns how many. */
size_t cycles_find(struct sample series, struct cycle cycles[MOST_CYCLES]);

/* In packets a second and seconds, or in a table's own values and rows. */
struct drift {
    bool is_known; /* there was enough to look at */
    double level;
    struct trend trend;
    struct cycle cycles[MOST_CYCLES];
    size_t cycle_count;
};

struct drift drift_find(const struct workload *workload);
