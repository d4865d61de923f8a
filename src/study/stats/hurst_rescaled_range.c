/* R/S: the range of a block's running sum, over its standard deviation, grows as m^H. */
#include <math.h>

#include "study/stats/hurst_private.h"

#define SMALLEST_BLOCK 8
#define LEAST_CHANGES 7
#define LEAST_BLOCKS 2
#define AMPLE_BLOCKS 16
#define LEAST_POINTS 4

/* NAN for a constant block. */
static double rescaled_range(const double *values, size_t count)
{
    double mean = 0;
    for (size_t i = 0; i < count; i++)
        mean += values[i] - values[0];
    mean = values[0] + mean / (double)count;

    double sum = 0, least = 0, most = 0, squares = 0;
    for (size_t i = 0; i < count; i++) {
        double deviation = values[i] - mean;
        squares += deviation * deviation;
        sum += deviation;
        least = sum < least ? sum : least;
        most = sum > most ? sum : most;
    }
    return squares > 0 ? (most - least) / sqrt(squares / (double)count) : NAN;
}

static void add_blocks(struct sample series, size_t block, struct hurst_fit *fit)
{
    double sum = 0, count = 0;
    for (size_t start = 0; start + block <= series.count; start += block) {
        double ratio = rescaled_range(series.at + start, block);
        if (!isnan(ratio)) {
            sum += ratio;
            count++;
        }
    }
    if (count > 0)
        hurst_add_point(fit, (double)block, sum / count, count);
}

/*
 * A plain slope is pulled toward 0.72, for two reasons. A walk in steps misses the extremes between
 * them, by an amount that is fitted to simulations. And S, taken about the block's mean, is low.
 */
static double expected_range(double block, double hurst, UNUSED double length)
{
    double missed = 0.88 - 0.3 * pow(hurst, 4);
    return log(pow(block, hurst) - missed) - log(1 - pow(block, 2 * hurst - 2)) / 2;
}

/* Fitted to simulations of fractional Gaussian noise. */
static double standard_error(double hurst, double blocks)
{
    return (0.5 + 0.35 * hurst) / pow(blocks, 0.55);
}

/* In sparse counts, a block must be long enough to hold a few changes. */
static double smallest_useful_block(struct sample series)
{
    double changes = 1;
    for (size_t i = 1; i < series.count; i++)
        changes += series.at[i] != series.at[i - 1];
    return LEAST_CHANGES * (double)series.count / changes;
}

void hurst_by_rescaled_range(struct sample series, size_t first_block, struct hurst_fit *fit)
{
    *fit = hurst_no_fit();
    double first = fmax((double)first_block, smallest_useful_block(series));
    size_t used = 0;
    for (size_t block = SMALLEST_BLOCK;
         series.count / block >= (used < LEAST_POINTS ? LEAST_BLOCKS : AMPLE_BLOCKS); block *= 2) {
        add_blocks(series, block, fit);
        used += (double)block >= first;
    }
    double length = (double)series.count;
    if (!isnan(hurst_match_law(fit, &(struct hurst_law){expected_range, length, 0, 1}, first)))
        hurst_set_interval(fit, standard_error(fit->hurst, length / fit->first_scale));
}
