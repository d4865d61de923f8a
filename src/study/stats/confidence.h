/* The mean of independent runs, and how sure it is. */
#pragma once

#include <stddef.h>

/* Zeroed, it has no values. */
struct running_mean {
    size_t count;
    double mean, squares;
};

void running_mean_add(struct running_mean *running, double value);

/* These need two values. */
double running_mean_stddev(const struct running_mean *running);
double running_mean_half_width(const struct running_mean *running, double confidence);

/* The t that |T| stays within with this probability, for Student's T. */
double student_critical(double confidence, size_t degrees);
