/* Whittle's approximate likelihood, with the spectrum of fractional Gaussian noise. */
#include <gsl/gsl_math.h>
#include <gsl/gsl_sf_zeta.h>
#include <math.h>
#include <stdlib.h>

#include "study/stats/hurst_private.h"
#include "study/stats/periodogram.h"

#define LEAST_VALUES 32
#define FIT_BAND 0.04 /* so narrow that the spectrum is straight across it */
#define PLOT_BAND 0.2
#define LEAST_HURST 0.001
#define MOST_HURST 0.999

static double noise_spectrum(double frequency, double hurst)
{
    double power = 2 * hurst + 1;
    double aliases = gsl_sf_hzeta(power, frequency) + gsl_sf_hzeta(power, 1 - frequency);
    return 2 / M_PI * sin(M_PI * hurst) * tgamma(power) * gsl_pow_2(sin(M_PI * frequency)) *
           aliases / pow(2 * M_PI, power);
}

/* Beran's form, with the variance profiled out. `level` gets the spectrum's best multiplier. */
static double contrast(const struct periodogram *periodogram, double hurst, double *level)
{
    double ratios = 0, logs = 0, count = 0;
    for (size_t i = 0; i < periodogram->count; i++) {
        struct power_band band = periodogram->at[i];
        double expected = noise_spectrum(band.frequency, hurst);
        ratios += band.count * band.power / expected;
        logs += band.count * log(expected);
        count += band.count;
    }
    *level = ratios / count;
    return log(ratios) + 2 * logs / periodogram->length;
}

/* By golden section: GSL's minimisers refuse a minimum at an end of the range. */
static double likeliest_hurst(const struct periodogram *periodogram, double *level)
{
    const double ratio = (sqrt(5) - 1) / 2;
    double far = LEAST_HURST, near = MOST_HURST, best = far + ratio * (near - far);
    double least = contrast(periodogram, best, level);
    while (fabs(near - far) > 2e-5) {
        double trial = near + ratio * (far - near), trial_level;
        double value = contrast(periodogram, trial, &trial_level);
        if (value < least) {
            near = best;
            best = trial;
            least = value;
            *level = trial_level;
        } else {
            far = near;
            near = trial;
        }
    }
    return best;
}

/* From Fisher's information at these frequencies. */
static double standard_error(const struct periodogram *periodogram, double hurst)
{
    const double step = LEAST_HURST / 2;
    double sum = 0, squares = 0, count = 0;
    for (size_t i = 0; i < periodogram->count; i++) {
        struct power_band band = periodogram->at[i];
        double score = log(noise_spectrum(band.frequency, hurst + step) /
                           noise_spectrum(band.frequency, hurst - step)) /
                       (2 * step);
        sum += band.count * score;
        squares += band.count * score * score;
        count += band.count;
    }
    return 1 / sqrt(squares - sum * sum / count);
}

/* A point's scale is the period. */
static void add_points(struct sample spectrum, double block, double level, struct hurst_fit *fit)
{
    struct periodogram coarse = periodogram_of_waves(spectrum, PLOT_BAND, 1);
    for (size_t i = coarse.count; i-- > 0 && fit->count < HURST_MOST_POINTS;) {
        struct power_band band = coarse.at[i];
        fit->points[fit->count++] = (struct hurst_point){
            block / band.frequency, block * band.power,
            block * level * noise_spectrum(band.frequency, fit->hurst), band.count};
    }
    free(coarse.at);
}

static void fit_spectrum(struct sample spectrum, double block, struct hurst_fit *fit)
{
    struct periodogram periodogram = periodogram_of_waves(spectrum, FIT_BAND, 1);
    double level, hurst = likeliest_hurst(&periodogram, &level);
    if (level > 1e-20) {
        fit->hurst = fit->corrected = hurst;
        fit->first_scale = block;
        fit->last_scale = block * periodogram.length;
        hurst_set_interval(fit, standard_error(&periodogram, hurst));
        add_points(spectrum, block, level, fit);
    }
    free(periodogram.at);
}

void hurst_by_whittle(struct sample series, size_t block, struct hurst_fit *fit)
{
    *fit = hurst_no_fit();
    struct sample means = sample_aggregate(series, block);
    means.count = fourier_length(means.count, 7); /* 3% less at most */
    if (means.count >= LEAST_VALUES && fourier_transform(means))
        fit_spectrum(means, (double)block, fit);
    sample_free(&means);
}
