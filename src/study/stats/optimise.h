/* Searches for the least value of a function, with NLopt, and for a root. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct optimisation {
    double (*cost)(void *context, const double *x); /* may be NAN or INFINITY where x is unfit */
    void *context;
    size_t count;
    const double *least, *most; /* bounds on each x, or NULL */
    double first_step;          /* in each x, so they should be on like scales */
    double tolerance;           /* in each x */
    int most_evaluations;
    bool is_rough; /* the cost has kinks or cliffs, so Nelder-Mead takes the place of BOBYQA */
};

/* A local search from x. It leaves there the best point that it saw, and returns its cost. */
double optimise(const struct optimisation *problem, double *x);

/* Where a function of a positive x changes sign. NAN if its ends have the same sign. */
double optimise_root(double (*function)(const void *context, double x), const void *context,
                     double low, double high);
