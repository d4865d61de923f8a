/* Values and periods that do not belong with the rest. A heavy tail alone is not such. */
#pragma once

#include "study/stats/workload.h"

#define MOST_ABNORMAL_PERIODS 8

/* The values from `low` to `high` are ordinary. */
struct fences {
    double low, high;
};

struct fences outlier_fences(struct sample sorted);

static inline bool fences_hold(struct fences fences, double value)
{
    return value >= fences.low && value <= fences.high;
}

struct abnormal_period {
    double from, until;
    double rate, usual_rate; /* packets a second */
};

/* Floods and lulls. There are none where they are so many that they are the traffic's nature. */
size_t abnormal_periods_find(const struct workload *workload,
                             struct abnormal_period periods[MOST_ABNORMAL_PERIODS]);

/* Removes both kinds, and closes up the time that they took. Returns how many it removed. */
size_t workload_drop_outliers(struct workload *workload);
