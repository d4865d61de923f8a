/* A plot's axis: a range that ends on round numbers, and its ticks. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#define AXIS_MOST_TICKS 12

struct axis {
    bool is_log;
    double ticks[AXIS_MOST_TICKS]; /* the first and the last are the ends */
    size_t count;
};

/* The values of a logarithmic one must be above 0. */
struct axis axis_spanning(double least, double greatest, bool is_log);

/* From 0 at the first tick to 1 at the last. */
double axis_position(const struct axis *axis, double value);
