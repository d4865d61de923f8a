#include "study/cluster/scaling.h"

#include "util/memory.h"

struct column_summary column_summarize(struct points points, size_t column)
{
    double first = points.at[column], least = first, most = first, sum = 0, squares = 0;
    for (size_t row = 0; row < points.rows; row++) {
        double value = points_row(points, row)[column];
        least = value < least ? value : least;
        most = value > most ? value : most;
        sum += value - first;
    }
    double mean = first + sum / (double)points.rows, range = most - least;
    /* In units of the range, no square is too small to hold. */
    for (size_t row = 0; range > 0 && row < points.rows; row++) {
        double away = (points_row(points, row)[column] - mean) / range;
        squares += away * away;
    }
    return (struct column_summary){least, most, mean, range * sqrt(squares / (double)points.rows)};
}

double column_log_offset(struct points points, size_t column)
{
    double least_positive = INFINITY;
    bool has_zero = false;
    for (size_t row = 0; row < points.rows; row++) {
        double value = points_row(points, row)[column];
        has_zero |= value == 0;
        if (value > 0 && value < least_positive)
            least_positive = value;
    }
    return !has_zero ? 0 : isfinite(least_positive) ? least_positive : 1;
}

static void take_logs(struct points points, size_t column, double offset)
{
    for (size_t row = 0; row < points.rows; row++)
        points_row(points, row)[column] = log10(points_row(points, row)[column] + offset);
}

static void change_units(struct points points, size_t column, double origin, double unit)
{
    for (size_t row = 0; row < points.rows; row++) {
        double *value = points_row(points, row) + column;
        *value = unit > 0 ? (*value - origin) / unit : 0;
    }
}

void points_scale(struct points points, enum scaling scaling, const double *log_offsets)
{
    for (size_t column = 0; scaling != SCALING_NONE && column < points.columns; column++) {
        if (scaling == SCALING_LOG) {
            take_logs(points, column,
                      log_offsets ? log_offsets[column] : column_log_offset(points, column));
            continue;
        }
        struct column_summary summary = column_summarize(points, column);
        if (scaling == SCALING_ZSCORE)
            change_units(points, column, summary.mean, summary.deviation);
        else
            change_units(points, column, summary.least, summary.most - summary.least);
    }
}

size_t *points_find_outliers(struct points points)
{
    size_t *columns = must_allocate(points.rows, sizeof *columns);
    for (size_t row = 0; row < points.rows; row++)
        columns[row] = NO_COLUMN;
    /* A row at t deviations of the others is at t sqrt((n-1) / (n+t^2)) of all, itself included. */
    double n = (double)points.rows, t = OUTLIER_DEVIATIONS;
    double limit = t * sqrt((n - 1) / (n + t * t));
    for (size_t column = 0; n >= OUTLIER_LEAST_ROWS && column < points.columns; column++) {
        struct column_summary summary = column_summarize(points, column);
        for (size_t row = 0; row < points.rows; row++)
            if (columns[row] == NO_COLUMN &&
                fabs(points_row(points, row)[column] - summary.mean) > limit * summary.deviation)
                columns[row] = column;
    }
    return columns;
}
