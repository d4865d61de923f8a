/* Makes columns comparable, and finds the rows that lie far from all others. */
#pragma once

#include <stdbool.h>

#include "study/cluster/points.h"

#define SCALING_WORDS "none zscore range log"

/* In the order of the words. */
enum scaling {
    SCALING_NONE,
    SCALING_ZSCORE,
    SCALING_RANGE,
    SCALING_LOG /* for values that are not negative */
};

struct column_summary {
    double least, most, mean, deviation;
};

struct column_summary column_summarize(struct points points, size_t column);

/* What to add to a column before its logarithm: 0, or its least positive value if it has a 0. */
double column_log_offset(struct points points, size_t column);

/* In place. `log_offsets` has one for each column, or is NULL for column_log_offset(). */
void points_scale(struct points points, enum scaling scaling, const double *log_offsets);

#define OUTLIER_DEVIATIONS 4
#define OUTLIER_LEAST_ROWS 8
#define NO_COLUMN SIZE_MAX

/*
 * For each row, the first column in which it is over OUTLIER_DEVIATIONS standard deviations from
 * the mean of the other rows, or NO_COLUMN. The caller frees the list.
 */
size_t *points_find_outliers(struct points points);
