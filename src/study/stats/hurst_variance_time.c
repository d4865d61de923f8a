/* The variance of the means of blocks of m values falls as m^(2H - 2). */
#include <math.h>

#include "study/stats/hurst_private.h"

#define LEAST_BLOCKS 8

static double power_law(double block, double hurst, UNUSED double length)
{
    return (2 * hurst - 2) * log(block);
}

/* The series' own mean takes up a part of the variance, which is large when H is. */
static double law_about_own_mean(double block, double hurst, double length)
{
    double blocks = floor(length / block);
    return power_law(block, hurst, length) +
           log((1 - pow(blocks, 2 * hurst - 2)) * blocks / (blocks - 1));
}

/* Fitted to simulations of fractional Gaussian noise. */
static double standard_error(double hurst, double blocks)
{
    return 0.9 / sqrt(blocks) * sqrt(1 + pow(blocks, 2 * fmin(hurst, 0.9) - 1.5));
}

void hurst_by_variance_time(struct sample series, size_t first_block, struct hurst_fit *fit)
{
    *fit = hurst_no_fit();
    struct sample means = sample_aggregate(series, 1);
    for (size_t block = 1; means.count >= LEAST_BLOCKS; block *= 2) {
        double count = (double)means.count;
        hurst_add_point(fit, (double)block, sample_moments(means).variance * count / (count - 1),
                        count);
        sample_halve(&means);
    }
    sample_free(&means);

    double length = (double)series.count, first = (double)first_block;
    if (isnan(hurst_match_law(fit, &(struct hurst_law){law_about_own_mean, length, -1, 0.999},
                              first)))
        return;
    /*
     * The correction carries the power law on to the length of the series. Where the law has failed
     * on some scales already, the estimate is the plain slope, and the interval covers both.
     */
    double corrected = fit->hurst;
    if (first_block > 1)
        hurst_match_law(fit, &(struct hurst_law){power_law, length, -1, 2}, first);
    fit->corrected = corrected;
    hurst_set_interval(fit, standard_error(corrected, length / first));
}
