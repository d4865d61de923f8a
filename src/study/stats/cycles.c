/* Lines in the spectrum of a series that stand far above the frequencies around them. */
#include "study/stats/drift.h"

#include <gsl/gsl_fft_real.h>
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>

#include "study/stats/line.h"

#define LEVEL 0.001
#define NEIGHBOURS 40
#define LEAST_REPEATS 1.8

/* A Hann window spreads a line over this many natural frequencies on each side. */
#define LOBE 2

struct spectrum {
    struct sample power; /* the squared amplitude of a sine wave at each step */
    double steps;        /* to one cycle over the whole series */
};

static struct spectrum spectrum_of(struct sample series)
{
    size_t size = 1;
    while (size < series.count)
        size *= 2;
    struct sample wave = sample_make(size);
    for (size_t i = 0; i < series.count; i++)
        wave.at[i] = (double)i;
    struct line_fit line = line_fit(wave.at, series.at, NULL, series.count);
    double n = (double)series.count;
    for (size_t i = 0; i < series.count; i++)
        wave.at[i] = (series.at[i] - line.intercept - line.slope * (double)i) * 2 / n *
                     (1 - cos(2 * M_PI * ((double)i + 0.5) / n));
    gsl_fft_real_radix2_transform(wave.at, 1, size);
    for (size_t k = 1; k < size / 2; k++)
        wave.at[k] = wave.at[k] * wave.at[k] + wave.at[size - k] * wave.at[size - k];
    wave.at[0] *= wave.at[0];
    return (struct spectrum){{wave.at, size / 2}, (double)size / n};
}

/* The chance that noise like its neighbours is as far above their median. */
static double p_value_of(const struct spectrum *spectrum, size_t k)
{
    double around[NEIGHBOURS], own = spectrum->power.at[k], chance = 1;
    size_t count = 0, far_below = 0, stride = (size_t)ceil(1.5 * spectrum->steps);
    for (size_t away = (size_t)ceil(LOBE * spectrum->steps) + 1;
         count + 2 <= NEIGHBOURS && away < spectrum->power.count; away += stride) {
        if (away < k)
            around[count++] = spectrum->power.at[k - away];
        /* With no neighbour below, allow for a spectrum that falls as long memory makes it. */
        if (k + away < spectrum->power.count)
            around[count++] =
                spectrum->power.at[k + away] * (away < k ? 1 : (double)(k + away) / (double)k);
    }
    for (size_t i = 0; i < count; i++)
        far_below += around[i] < own / 10;
    if (far_below <= count / 2)
        return 1;
    struct sample sorted = sample_sorted((struct sample){around, count});
    double ratio = own / sorted.at[count / 2];
    for (size_t i = 0; i <= count / 2; i++)
        chance *= (double)(count - i) / ((double)(count - i) + ratio);
    sample_free(&sorted);
    return chance;
}

/* A slow wander also towers over higher frequencies, but not over those next to it. */
static bool is_narrow(const struct spectrum *spectrum, size_t k)
{
    double own = 0, beside = 0, lobe = LOBE * spectrum->steps;
    size_t reach = (size_t)(3 * lobe);
    for (size_t j = k > reach ? k - reach : 0; j <= k + reach && j < spectrum->power.count; j++)
        if (fabs((double)j - (double)k) < 0.8 * lobe)
            own += spectrum->power.at[j];
        else if ((double)j < 1.5 * (double)k + lobe)
            beside += spectrum->power.at[j];
    return own > ((double)k < 5 * lobe ? 5 : 1) * beside;
}

/* A parabola through the logarithms of the peak and its two sides places it between steps. */
static struct cycle measure_peak(const struct spectrum *spectrum, size_t k)
{
    const double *peak = spectrum->power.at + k;
    double below = log(fmax(peak[-1] / *peak, 1e-9)), above = log(fmax(peak[1] / *peak, 1e-9));
    double offset = (below - above) / (below + above) / 2;
    return (struct cycle){.period = 2 * (double)spectrum->power.count / ((double)k + offset),
                          .amplitude = sqrt(*peak * exp((above - below) * offset / 4)),
                          .p = fmin(p_value_of(spectrum, k) * (double)spectrum->power.count, 1)};
}

static bool is_harmonic(struct cycle cycle, const struct cycle *slower, size_t count, double length)
{
    for (size_t i = 0; i < count; i++) {
        double multiple = slower[i].period / cycle.period;
        if (fabs(multiple - round(multiple)) * length / slower[i].period < 0.5 + 0.1 * multiple &&
            cycle.amplitude < 3 * slower[i].amplitude)
            return true;
    }
    return false;
}

static int strongest_first(const void *one, const void *other)
{
    const struct cycle *a = one, *b = other;
    return (a->amplitude < b->amplitude) - (a->amplitude > b->amplitude);
}

size_t cycles_find(struct sample series, struct cycle cycles[MOST_CYCLES])
{
    struct spectrum spectrum = spectrum_of(series);
    struct cycle found[64];
    size_t count = 0;
    double length = (double)series.count, least = 0.02 * sqrt(sample_moments(series).variance);
    const double *power = spectrum.power.at;
    for (size_t k = 2; k + 1 < spectrum.power.count && count < 64 && least > 0; k++) {
        if (power[k] <= power[k - 1] || power[k] < power[k + 1] || power[k] < least * least)
            continue;
        struct cycle cycle = measure_peak(&spectrum, k);
        if (cycle.p < LEVEL && length >= LEAST_REPEATS * cycle.period && is_narrow(&spectrum, k) &&
            !is_harmonic(cycle, found, count, length))
            found[count++] = cycle;
    }
    sample_free(&spectrum.power);
    qsort(found, count, sizeof *found, strongest_first);
    count = count < MOST_CYCLES ? count : MOST_CYCLES;
    for (size_t i = 0; i < count; i++)
        cycles[i] = found[i];
    return count;
}
