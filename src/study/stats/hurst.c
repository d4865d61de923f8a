/* Runs the four estimators on the same scales, and judges what they say together. */
#include "study/stats/hurst.h"

#include <gsl/gsl_statistics_double.h>
#include <math.h>

#include "study/stats/hurst_private.h"

#define SLIGHT 0.03     /* a difference in H that does not matter, however sure it is */
#define NEARLY_ONE 0.94 /* where Whittle's estimate, which cannot pass 1, may stand for more */
#define COARSER_BY 16
#define COARSE_VALUES 64

/* A copy of mean 0 and variance 1, made without overflow. It is empty for a constant. */
static struct sample standardised(struct sample series)
{
    double least, most;
    gsl_stats_minmax(&least, &most, series.at, 1, series.count);
    double half_range = most / 2 - least / 2;
    if (!(half_range > 0))
        return (struct sample){0};
    struct sample copy = sample_make(series.count);
    for (size_t i = 0; i < copy.count; i++)
        copy.at[i] = (series.at[i] / 2 - least / 2) / half_range;
    struct moments moments = sample_moments(copy);
    double deviation = sqrt(moments.variance);
    for (size_t i = 0; i < copy.count; i++)
        copy.at[i] = (copy.at[i] - moments.mean) / deviation;
    return copy;
}

/* At least two gave a value, and their intervals meet, or nearly. */
static bool do_agree(const struct hurst_fit *fits)
{
    double highest_low = -INFINITY, lowest_high = INFINITY;
    int count = 0;
    for (int i = 0; i < HURST_METHODS; i++) {
        highest_low = fmax(highest_low, fits[i].low);
        lowest_high = fmin(lowest_high, fits[i].high);
        count += !isnan(fits[i].hurst);
    }
    return count >= 2 && highest_low - lowest_high <= SLIGHT;
}

/* Short memory can raise H over a few octaves, but it fades when the blocks are longer still. */
static bool lasts_at_coarse_scales(struct sample series, size_t first_block, double hurst)
{
    size_t block = first_block;
    while (block < first_block * COARSER_BY && series.count / (2 * block) >= COARSE_VALUES)
        block *= 2;
    struct hurst_fit coarse;
    hurst_by_whittle(series, block, &coarse);
    return coarse.low > 0.5 && coarse.high + SLIGHT > hurst;
}

static enum hurst_verdict judge(struct sample series, size_t first_block, const struct hurst *hurst)
{
    if (!(hurst->low > 0.5 && hurst->estimate > 0.5 + SLIGHT))
        return HURST_SHORT_RANGE;
    if ((hurst->estimate > NEARLY_ONE && hurst->high > 0.985) || hurst->fits[HURST_WAVELET].low > 1)
        return HURST_NONSTATIONARY;
    for (int i = 0; i < HURST_METHODS; i++)
        if (hurst->fits[i].hurst <= 0.5 || hurst->fits[i].hurst >= 1)
            return HURST_UNCONFIRMED;
    /* Only wavelets are blind to a trend. Short memory leaves R/S high when the rest have settled.
     */
    bool is_confirmed = hurst->is_scaling && hurst->fits[HURST_WAVELET].low > 0.5 &&
                        !(hurst->fits[HURST_RS].low > hurst->high) &&
                        lasts_at_coarse_scales(series, first_block, hurst->estimate);
    return is_confirmed ? HURST_LONG_RANGE : HURST_UNCONFIRMED;
}

void hurst_estimate(struct sample series, struct hurst *hurst)
{
    *hurst = (struct hurst){.verdict = HURST_TOO_SHORT, .estimate = NAN, .low = NAN, .high = NAN};
    struct hurst_fit *fits = hurst->fits;
    for (int i = 0; i < HURST_METHODS; i++)
        fits[i] = hurst_no_fit();
    if (series.count < HURST_LEAST_VALUES)
        return;
    struct sample standard = standardised(series);
    if (standard.count == 0) {
        hurst->verdict = HURST_CONSTANT;
        return;
    }
    size_t block = hurst_by_wavelets(standard, &fits[HURST_WAVELET], &hurst->is_scaling);
    hurst_by_variance_time(standard, block, &fits[HURST_VARIANCE_TIME]);
    /* R/S looks inside its blocks, so the scales that were given up bias it for longer. */
    hurst_by_rescaled_range(standard, 2 * block, &fits[HURST_RS]);
    hurst_by_whittle(standard, block, &fits[HURST_WHITTLE]);
    hurst->estimate = fits[HURST_WHITTLE].hurst;
    hurst->low = fits[HURST_WHITTLE].low;
    hurst->high = fits[HURST_WHITTLE].high;
    hurst->agree = do_agree(fits);
    hurst->verdict = judge(standard, block, hurst);
    sample_free(&standard);
}
