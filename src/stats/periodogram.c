#include "stats/periodogram.h"

#include <gsl/gsl_fft_real.h>
#include <math.h>

#include "base/memory.h"

/* Large prime factors make the transform slow, so a long series loses a few values. */
static size_t quick_length(size_t length)
{
    for (;; length--) {
        size_t rest = length;
        for (size_t factor = 2; factor <= 13; factor++)
            while (rest % factor == 0)
                rest /= factor;
        if (rest <= (length <= 1024 ? 1024 : 13))
            return length;
    }
}

struct periodogram periodogram_make(struct sample series, double share, double widest)
{
    series.count = quick_length(series.count);
    struct sample waves = sample_aggregate(series, 1);
    gsl_fft_real_wavetable *table = gsl_fft_real_wavetable_alloc(waves.count);
    gsl_fft_real_workspace *space = gsl_fft_real_workspace_alloc(waves.count);
    size_t ordinates = 0, capacity = 0;
    if (table && space && gsl_fft_real_transform(waves.at, 1, waves.count, table, space) == 0)
        ordinates = (waves.count - 1) / 2;
    gsl_fft_real_wavetable_free(table);
    gsl_fft_real_workspace_free(space);

    struct periodogram result = {0};
    double length = (double)waves.count;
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
    sample_free(&waves);
    return result;
}
