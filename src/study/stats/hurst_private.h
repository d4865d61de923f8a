/* The estimators. Each takes a series of mean 0 and variance 1, and starts at a block size. */
#pragma once

#include "study/stats/hurst.h"
#include "util/compiler.h"

#define HURST_Z95 1.959964

/* What the logarithm of a point should be, but for a constant, in fractional Gaussian noise. */
struct hurst_law {
    double (*log_value)(double scale, double hurst, double length);
    double length;      /* of the series */
    double least, most; /* the H that it allows */
};

struct hurst_fit hurst_no_fit(void);
void hurst_add_point(struct hurst_fit *fit, double scale, double value, double weight);

/*
 * Finds the H whose law has the slope of the points from `first_scale` on, and sets the fit but for
 * its interval. Returns the weighted sum of squared residuals, or NAN for fewer than three points.
 */
double hurst_match_law(struct hurst_fit *fit, const struct hurst_law *law, double first_scale);
void hurst_set_interval(struct hurst_fit *fit, double standard_error);

/* Chooses its own scales, and returns the block size at which the others should start. */
size_t hurst_by_wavelets(struct sample series, struct hurst_fit *fit, bool *is_scaling);

void hurst_by_variance_time(struct sample series, size_t first_block, struct hurst_fit *fit);
void hurst_by_rescaled_range(struct sample series, size_t first_block, struct hurst_fit *fit);
void hurst_by_whittle(struct sample series, size_t block, struct hurst_fit *fit);
