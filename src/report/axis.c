#include "report/axis.h"

#include <math.h>

#define MOST_STEPS 6
/* Keeps a value that is on a tick, but for rounding, from adding another tick. */
#define SLACK 1e-9

/* The least of 1, 2 or 5 times a power of ten that is no less than `step`. */
static double round_step(double step)
{
    double power = pow(10, floor(log10(step)));
    double leading = step / power - SLACK;
    return power * (leading <= 1 ? 1 : leading <= 2 ? 2 : leading <= 5 ? 5 : 10);
}

struct axis axis_spanning(double least, double greatest, bool is_log)
{
    double low = is_log ? log10(least) : least;
    double high = is_log ? log10(greatest) : greatest;
    double rough = (high - low) / MOST_STEPS;
    double step = is_log ? fmax(ceil(rough), 1)
                         : round_step(rough > fabs(high) * SLACK ? rough : fmax(fabs(high), 1));
    double first = floor(low / step + SLACK);
    double steps = fmin(fmax(ceil(high / step - SLACK) - first, 1), AXIS_MOST_TICKS - 1);
    struct axis axis = {.is_log = is_log, .count = (size_t)steps + 1};
    for (size_t i = 0; i < axis.count; i++) {
        double tick = (first + (double)i) * step;
        axis.ticks[i] = is_log ? pow(10, tick) : tick;
    }
    return axis;
}

double axis_position(const struct axis *axis, double value)
{
    double low = axis->ticks[0], high = axis->ticks[axis->count - 1];
    return axis->is_log ? log(value / low) / log(high / low) : (value - low) / (high - low);
}
