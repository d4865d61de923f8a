#include "study/stats/periodogram.h"

#include <gsl/gsl_fft_real.h>
#include <math.h>

#include "util/memory.h"

#define ANY_LENGTH 1024 /* up to here, even a prime length is quick to transform */

size_t fourier_length(size_t length, size_t largest_prime)
{
    for (; length > ANY_LENGTH; length--) {
        size_t rest = length;
        for (size_t factor = 2; factor <= largest_prime; factor++)
            while (rest % factor == 0)
                rest /= factor;
        if (rest == 1)
            break;
    }
    return length;
}

bool fourier_transform(struct sample series)
{
    gsl_fft_real_wavetable *table = gsl_fft_real_wavetable_alloc(series.count);
    gsl_fft_real_workspace *space = gsl_fft_real_workspace_alloc(series.count);
    bool is_done =
        table && space && gsl_fft_real_transform(series.at, 1, series.count, table, space) == 0;
    gsl_fft_real_wavetable_free(table);
    gsl_fft_real_workspace_free(space);
    return is_done;
}

struct periodogram periodogram_of_waves(struct sample waves, double share, double widest)
{
    struct periodogram result = {.length = (double)waves.count};
    double length = result.length;
    size_t ordinates = (waves.count - 1) / 2, capacity = 0;
    for (size_t first = 1, last; first <= ordinates; first = last + 1) {
        last = first + (size_t)fmin(share * (double)first, widest * length);
        last = last < ordinates ? last : ordinates;
        double power = 0, count = (double)(last - first + 1);
        for (size_t i = 2 * first - 1; i <= 2 * last; i++)
            power += waves.at[i] * waves.at[i];
        result.at = must_reserve(result.at, &capacity, result.count + 1, sizeof *result.at);
        result.at[result.count++] =
            (struct power_band){(double)(first + last) / 2 / length, power / count / length, count};
    }
    return result;
}

struct periodogram periodogram_make(struct sample series, double share, double widest)
{
    series.count = fourier_length(series.count, 13);
    struct sample waves = sample_aggregate(series, 1);
    struct periodogram result = {0};
    if (fourier_transform(waves))
        result = periodogram_of_waves(waves, share, widest);
    sample_free(&waves);
    return result;
}
