#include "study/stats/dispersion.h"

#include <math.h>

double dispersion_index(struct sample times, double window)
{
    double windows = times.count ? window_of(times.at[times.count - 1], window) : 0;
    double sum = 0, squares = 0, run = 0, current = -1;
    for (size_t i = 0; i < times.count && current < windows; i++) {
        double at = window_of(times.at[i], window);
        run = at == current ? run + 1 : 1;
        current = at;
        sum += at < windows;
        squares += at < windows ? 2 * run - 1 : 0;
    }
    return windows >= 2 && sum > 0 ? fmax(squares / sum - sum / windows, 0) : NAN;
}

double next_round_scale(double scale)
{
    int exponent = (int)floor(log10(scale * (1 + 1e-9)));
    double leading = scale / pow(10, exponent) * (1 + 1e-9);
    double next = leading < 2 ? 2 : leading < 5 ? 5 : 10;
    return exponent < 0 ? next / pow(10, -exponent) : next * pow(10, exponent);
}
