/* A rate as a few steps or straight lines, fitted to counts. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#define CURVE_CELLS 240
#define CURVE_MOST_POINTS 512

/* Equal cells over a span of time, each with what was seen and what a factor of 1 would give. */
struct rate_cells {
    size_t count;
    double span;
    bool is_cyclic;
    double seen[CURVE_CELLS], due[CURVE_CELLS];
};

/* The first point is at 0. Past the last, it repeats after `period`, or without one it holds. */
struct rate_curve {
    size_t count;
    bool is_linear;
    double period;
    struct curve_point {
        double time, value;
        double area; /* up to `time` */
    } at[CURVE_MOST_POINTS + 1];
};

/* Steps or lines, with as many points as BIC allows. */
void rate_curve_fit(const struct rate_cells *cells, size_t most_points, struct rate_curve *curve);

/* Multiplies the values. It must follow any change to the points. */
void rate_curve_scale(struct rate_curve *curve, double factor);

double rate_curve_value(const struct rate_curve *curve, double time);
double rate_curve_area(const struct rate_curve *curve, double time);
