/* A straight line through points, by least squares. */
#pragma once

#include <stddef.h>

struct line_fit {
    double slope, intercept;
    double slope_error; /* the standard error, if the residuals are independent; NAN for 2 points */
};

/* `weights` may be NULL. All is NAN for fewer than two different x. */
struct line_fit line_fit(const double *x, const double *y, const double *weights, size_t count);
