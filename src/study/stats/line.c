#include "study/stats/line.h"

#include <math.h>

struct line_fit line_fit(const double *x, const double *y, const double *weights, size_t count)
{
    double total = 0, mean_x = 0, mean_y = 0, xx = 0, xy = 0, yy = 0;
    for (size_t i = 0; i < count; i++) {
        double weight = weights ? weights[i] : 1;
        if (weight <= 0)
            continue;
        double dx = x[i] - mean_x, dy = y[i] - mean_y;
        total += weight;
        mean_x += dx * (weight / total);
        mean_y += dy * (weight / total);
        xx += weight * dx * (x[i] - mean_x);
        xy += weight * dx * (y[i] - mean_y);
        yy += weight * dy * (y[i] - mean_y);
    }
    if (!(xx > 0))
        return (struct line_fit){NAN, NAN, NAN};
    double slope = xy / xx, unexplained = fmax(yy - slope * xy, 0);
    return (struct line_fit){.slope = slope,
                             .intercept = mean_y - slope * mean_x,
                             .slope_error =
                                 count > 2 ? sqrt(unexplained / (double)(count - 2) / xx) : NAN};
}
