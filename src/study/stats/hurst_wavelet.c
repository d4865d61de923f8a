/*
 * Abry and Veitch's logscale diagram: the variance of the details at octave j grows as
 * 2^(j(2H - 1)). Its points are nearly independent, so it can also tell where the power law begins.
 */
#include <gsl/gsl_cdf.h>
#include <gsl/gsl_sf_psi.h>
#include <gsl/gsl_wavelet.h>
#include <math.h>
#include <stdlib.h>

#include "study/stats/hurst_private.h"

enum {
    TAPS = 6, /* Daubechies' wavelet with three vanishing moments, which is blind to a parabola */
    LEAST_DETAILS = 4,
    LEAST_OCTAVES = 5,  /* to be left when fine ones are given up */
    MARGIN_OCTAVES = 2, /* a bend that is too slight to detect still biases the slope */
    BEND_OCTAVES = 3,
    EXACT_OCTAVES = 5, /* beyond these, sampled noise obeys the plain power law */
    LAGS = TAPS << EXACT_OCTAVES
};

/* The finest octave is given up only on strong evidence, because that costs the most. */
#define FIRST_LEVEL 0.001
#define LATER_LEVEL 0.02

struct filters {
    const double *smooth, *detail;
};

static struct filters daubechies(void)
{
    struct filters filters;
    const double *unused;
    size_t taps, offset;
    gsl_wavelet_daubechies->init(&filters.smooth, &filters.detail, &unused, &unused, &taps, &offset,
                                 TAPS);
    return filters;
}

/*
 * Adds the octave's point, and leaves the smooth part in `series`. GSL's own transform needs a
 * power of two and joins the two ends, which would turn a trend into a jump.
 */
static void split_octave(struct sample *series, double scale, struct hurst_fit *fit)
{
    struct filters filters = daubechies();
    double squares = 0, fourths = 0;
    series->count = (series->count - TAPS) / 2 + 1;
    for (size_t i = 0; i < series->count; i++) {
        double smooth = 0, detail = 0;
        for (size_t tap = 0; tap < TAPS; tap++) {
            smooth += filters.smooth[tap] * series->at[2 * i + tap];
            detail += filters.detail[tap] * series->at[2 * i + tap];
        }
        series->at[i] = smooth;
        squares += detail * detail;
        fourths += detail * detail * detail * detail;
    }
    /* The logarithm of a mean square is biased low, and varies more if the details are spiky. */
    double count = (double)series->count, half = count / 2;
    double kurtosis = fmax(count * fourths / (squares * squares), 3);
    hurst_add_point(fit, scale, squares / count * half / exp(gsl_sf_psi(half)),
                    2 / (kurtosis - 1) / gsl_sf_psi_1(half));
}

static double filtered_covariance(const double *filter, const double *covariances, int lag)
{
    double sum = 0;
    for (int a = 0; a < TAPS; a++)
        for (int b = 0; b < TAPS; b++)
            sum += filter[a] * filter[b] * covariances[abs(lag + a - b)];
    return sum;
}

/* Of fractional Gaussian noise, exactly. */
static double detail_variance(int octave, double hurst)
{
    struct filters filters = daubechies();
    double covariances[LAGS], coarser[LAGS];
    int lags = TAPS << octave;
    double before = 1, here = 0;
    for (int lag = 0; lag < lags; lag++) {
        double after = pow(lag + 1, 2 * hurst);
        covariances[lag] = (before - 2 * here + after) / 2;
        before = here;
        here = after;
    }
    for (int finer = 1; finer < octave; finer++) {
        lags = (lags - TAPS) / 2 + 1;
        for (int lag = 0; lag < lags; lag++)
            coarser[lag] = filtered_covariance(filters.smooth, covariances, 2 * lag);
        for (int lag = 0; lag < lags; lag++)
            covariances[lag] = coarser[lag];
    }
    return filtered_covariance(filters.detail, covariances, 0);
}

static double expected_variance(double scale, double hurst, UNUSED double length)
{
    int octave = (int)fmin(round(log2(scale)), EXACT_OCTAVES);
    double stationary = fmin(fmax(hurst, 0.05), 0.99);
    double departure =
        log(detail_variance(octave, stationary)) - (2 * stationary - 1) * octave * log(2);
    return (2 * hurst - 1) * log(scale) + departure;
}

/* Of the estimate from this point on, if the power law holds. */
static double estimate_variance(const struct hurst_fit *fit, size_t first)
{
    double weights = 0, sum = 0, squares = 0;
    for (size_t i = first; i < fit->count; i++) {
        double x = log(fit->points[i].scale), weight = fit->points[i].weight;
        weights += weight;
        sum += weight * x;
        squares += weight * x * x;
    }
    return 0.25 / (squares - sum * sum / weights);
}

/* Fits from this point on, and returns the chance of so bad a fit. */
static double fit_from(struct hurst_fit *fit, size_t first)
{
    static const struct hurst_law law = {expected_variance, 0, -3, 4};
    double misfit = hurst_match_law(fit, &law, fit->points[first].scale);
    double freedom = (double)(fit->count - first) - 2;
    hurst_set_interval(fit, sqrt(fmax(misfit / freedom, 1) * estimate_variance(fit, first)));
    return gsl_cdf_chisq_Q(misfit, freedom);
}

/* The same, but also aimed at a slow bend, which shows as another slope farther on. */
static double test_from(struct hurst_fit *fit, size_t first)
{
    size_t farther = first + BEND_OCTAVES;
    if (farther + LEAST_OCTAVES > fit->count)
        return fit_from(fit, first);
    fit_from(fit, farther);
    double far_hurst = fit->hurst, chance = fit_from(fit, first);
    double variance = estimate_variance(fit, farther) - estimate_variance(fit, first);
    return fmin(chance, gsl_cdf_chisq_Q(pow(far_hurst - fit->hurst, 2) / variance, 1));
}

size_t hurst_by_wavelets(struct sample series, struct hurst_fit *fit, bool *is_scaling)
{
    *fit = hurst_no_fit();
    struct sample smooth = sample_aggregate(series, 1);
    for (size_t scale = 2; smooth.count >= TAPS + 2 * (LEAST_DETAILS - 1); scale *= 2)
        split_octave(&smooth, (double)scale, fit);
    sample_free(&smooth);

    *is_scaling = false;
    if (fit->count < 3)
        return 1;
    size_t first = 0, last = fit->count > LEAST_OCTAVES ? fit->count - LEAST_OCTAVES : 0;
    *is_scaling = test_from(fit, first) >= FIRST_LEVEL;
    while (!*is_scaling && first < last)
        *is_scaling = test_from(fit, ++first) >= LATER_LEVEL;
    if (first > 0)
        fit_from(fit, first + MARGIN_OCTAVES < last ? first + MARGIN_OCTAVES : last);
    return (size_t)fit->first_scale / 2;
}
