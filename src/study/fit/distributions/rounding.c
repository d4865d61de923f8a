/* Finds the step to which a sample was rounded, such as the tick of a capture's clock. */
#include <math.h>

#include "study/fit/distributions/data.h"
#include "util/stable_math.h"

#define FEW_VALUES 12
#define NOTABLE_TIES 0.01
#define MANY_VALUES 32
#define MOST_SIGNIFICANT_DIGITS 5

/* The greatest multiple of `unit` that divides every value, or 0. */
static double step_in_units(struct sample sorted, double unit, double slack)
{
    uint64_t divisor = 0;
    for (size_t i = sorted.count; i-- > 0;) {
        double units = fabs(sorted.at[i] / unit);
        double whole = rint(units);
        if (fabs(units - whole) > (whole > 0 ? slack : 0) || whole > 0x1p53)
            return 0;
        if (divisor != 1)
            divisor = common_divisor((uint64_t)whole, divisor);
    }
    return unit * (double)divisor;
}

/* The slack is for the error of a difference between two timestamps. */
static double decimal_step(struct sample sorted)
{
    double largest = fmax(fabs(sorted.at[0]), fabs(sorted.at[sorted.count - 1]));
    double top = floor(log10(largest));
    for (int digits = 0; digits <= 10; digits++) {
        double step = step_in_units(sorted, pow(10, top - digits), digits < 3 ? 1e-6 : 1e-4);
        if (step > 0)
            return step;
    }
    return 0;
}

/* Between neighbours that differ by more than half the step, in order of size. */
static struct sample sorted_spacings(struct sample sorted, double step)
{
    struct sample spacings = sample_room(sorted.count);
    for (size_t i = 1; i < sorted.count; i++)
        if (sorted.at[i] - sorted.at[i - 1] > step / 2)
            spacings.at[spacings.count++] = sorted.at[i] - sorted.at[i - 1];
    sample_sort(&spacings);
    return spacings;
}

/* A tick such as 1/1024 s, printed to a few decimals. Each larger value sharpens the guess. */
static double tick_near(struct sample sorted, double tick)
{
    for (size_t i = 0; i < sorted.count; i++) {
        double ticks = rint(sorted.at[i] / tick);
        if (fabs(sorted.at[i] / tick - ticks) > 0.05)
            return 0;
        if (ticks != 0)
            tick = sorted.at[i] / ticks;
    }
    return tick;
}

double dist_rounding_step(struct sample sorted, enum dimension dimension)
{
    if (sorted.at[0] == sorted.at[sorted.count - 1])
        return 0;
    double step = step_in_units(sorted, 1, 0);
    bool is_whole = step > 0;
    step = is_whole ? step : decimal_step(sorted);
    size_t distinct = sorted_count_distinct(sorted, step / 2);
    if (distinct == 1)
        return 0;
    if (is_whole)
        return dimension == DIMENSION_SIZE || distinct <= FEW_VALUES ? 1 : step;
    if (2 * distinct < sorted.count) {
        struct sample spacings = sorted_spacings(sorted, step);
        double tick = tick_near(sorted, spacings.at[spacings.count / 4]);
        if (distinct > FEW_VALUES / 2 && tick > 1.5 * step)
            step = tick;
        else if (step == 0) /* ties have a chance, and so need some width */
            step = spacings.at[0] / 4;
        sample_free(&spacings);
    }
    bool has_ties = (double)distinct < (1 - NOTABLE_TIES) * (double)sorted.count;
    return has_ties || sorted.at[0] == 0 ? step : 0;
}

/* NAN if some value has more digits. */
static double widening_at(struct cells distinct, double step, int digits)
{
    double sum = 0;
    for (size_t i = 0; i < distinct.count; i++) {
        double size = fabs(distinct.at[i].value);
        if (size == 0)
            continue;
        double unit = pow(10, floor(log10(size) + 1e-9) + 1 - digits);
        if (fabs(size / unit - rint(size / unit)) > 1e-6)
            return NAN;
        sum += distinct.at[i].weight * log(fmax(unit / step, 1));
    }
    return sum;
}

double dist_rounding_widening(struct cells distinct, double step)
{
    if (step == 0 || distinct.count < MANY_VALUES)
        return 0;
    for (int digits = 1; digits <= MOST_SIGNIFICANT_DIGITS; digits++) {
        double widening = widening_at(distinct, step, digits);
        if (!isnan(widening))
            return widening;
    }
    return 0;
}
