/* Fits a law of scaling to an estimator's points. */
#include <math.h>

#include "study/stats/hurst_private.h"
#include "study/stats/line.h"

#define LEAST_POINTS 3
#define BISECTIONS 32

struct hurst_fit hurst_no_fit(void)
{
    return (struct hurst_fit){.hurst = NAN,
                              .corrected = NAN,
                              .low = NAN,
                              .high = NAN,
                              .first_scale = NAN,
                              .last_scale = NAN};
}

void hurst_add_point(struct hurst_fit *fit, double scale, double value, double weight)
{
    /* Where a cycle cancels exactly, only rounding is left. */
    if (value > 1e-20 && fit->count < HURST_MOST_POINTS)
        fit->points[fit->count++] = (struct hurst_point){scale, value, NAN, weight};
}

/* The line through what the law leaves unexplained. */
static struct line_fit residual_line(const struct hurst_point *points, size_t count,
                                     const struct hurst_law *law, double hurst)
{
    double x[HURST_MOST_POINTS], y[HURST_MOST_POINTS], weights[HURST_MOST_POINTS];
    for (size_t i = 0; i < count; i++) {
        x[i] = log(points[i].scale);
        y[i] = log(points[i].value) - law->log_value(points[i].scale, hurst, law->length);
        weights[i] = points[i].weight;
    }
    return line_fit(x, y, weights, count);
}

double hurst_match_law(struct hurst_fit *fit, const struct hurst_law *law, double first_scale)
{
    size_t first = 0;
    while (first < fit->count && fit->points[first].scale < first_scale)
        first++;
    struct hurst_point *points = fit->points + first;
    size_t count = fit->count - first;
    if (count < LEAST_POINTS)
        return NAN;

    double low = law->least, high = law->most;
    struct line_fit line;
    for (int i = 0; i < BISECTIONS; i++) {
        fit->hurst = (low + high) / 2;
        line = residual_line(points, count, law, fit->hurst);
        *(line.slope > 0 ? &low : &high) = fit->hurst;
    }
    fit->corrected = fit->hurst;
    fit->first_scale = points[0].scale;
    fit->last_scale = points[count - 1].scale;

    for (size_t i = 0; i < first; i++)
        fit->points[i].fitted = NAN;
    double misfit = 0;
    for (size_t i = 0; i < count; i++) {
        points[i].fitted = exp(law->log_value(points[i].scale, fit->hurst, law->length) +
                               line.intercept + line.slope * log(points[i].scale));
        misfit += points[i].weight * pow(log(points[i].value / points[i].fitted), 2);
    }
    return misfit;
}

void hurst_set_interval(struct hurst_fit *fit, double standard_error)
{
    fit->low = fmin(fit->hurst, fit->corrected) - HURST_Z95 * standard_error;
    fit->high = fmax(fit->hurst, fit->corrected) + HURST_Z95 * standard_error;
}
