/* Whether a series rises or falls by more than its own slow swings would explain. */
#include "study/stats/drift.h"

#include <gsl/gsl_cdf.h>
#include <math.h>
#include <stdlib.h>

#include "study/stats/line.h"

#define BLOCKS 16
#define MOST_SPLIT 16
#define LEVEL 0.01
#define LEAST_CHANGE 0.05

/* Of the series cut into `count` nearly equal blocks, against the share of it that has passed. */
static struct line_fit fit_blocks(struct sample series, size_t count)
{
    struct sample x = sample_make(count), y = sample_make(count);
    for (size_t i = 0; i < count; i++) {
        size_t from = i * series.count / count, to = (i + 1) * series.count / count;
        x.at[i] = (double)(from + to) / 2 / (double)series.count;
        y.at[i] = sample_mean((struct sample){series.at + from, to - from});
    }
    struct line_fit line = line_fit(x.at, y.at, NULL, count);
    sample_free(&x);
    sample_free(&y);
    return line;
}

/* The variance of a slope in fractional Gaussian noise, over what its residuals would claim. */
static double inflation(double hurst)
{
    double middle = (BLOCKS - 1) / 2.0, spread = BLOCKS * (BLOCKS * BLOCKS - 1) / 12.0;
    double of_mean = 0, of_slope = 0;
    for (int i = 0; i < BLOCKS; i++) {
        for (int j = 0; j < BLOCKS; j++) {
            double lag = abs(i - j), power = 2 * hurst;
            double rho = (pow(lag + 1, power) + pow(fabs(lag - 1), power)) / 2 - pow(lag, power);
            of_mean += rho / BLOCKS;
            of_slope += rho * (i - middle) * (j - middle) / spread;
        }
    }
    return of_slope * (BLOCKS - 2) / (BLOCKS - of_mean - of_slope);
}

struct trend trend_find(struct sample series)
{
    size_t split = series.count / BLOCKS < MOST_SPLIT ? series.count / BLOCKS : MOST_SPLIT;
    struct line_fit line = fit_blocks(series, BLOCKS), finer = fit_blocks(series, BLOCKS * split);

    /* Without memory, the slope's error is the same however finely the series is cut. Removing
     * the line hides some memory, so a little is added. */
    double hurst = 0.6 + log(line.slope_error / finer.slope_error) / log((double)split);
    double error = line.slope_error * sqrt(inflation(fmin(fmax(hurst, 0.5), 0.98)));
    struct trend trend = {.first = line.intercept, .last = line.intercept + line.slope, .p = 1};
    if (line.slope != 0)
        trend.p = error > 0 ? 2 * gsl_cdf_tdist_Q(fabs(line.slope) / error, BLOCKS - 2) : 0;
    trend.is_found =
        trend.p < LEVEL && fabs(line.slope) > LEAST_CHANGE * fabs(trend.first + trend.last) / 2;
    return trend;
}
