#include "model/factor.h"

#include <math.h>

struct factor factor_make(double value, nanos origin)
{
    return (struct factor){
        .steady_from = origin,
        .steady = value,
        .inverse = value > 0 ? 1 / value : INFINITY,
        .is_one = value == 1,
        .is_plain = value == 1,
        .bias = work_of_nanos(origin) + WORK_NANOSECOND / 2,
        .ramp_from = origin,
        .ramp_first = value,
    };
}

void factor_change(struct factor *factor, nanos at, double target, nanos over)
{
    double first = factor_value(factor, at);
    work reading = factor_work(factor, at);
    *factor = factor_make(target, at + over);
    factor->ramp_from = at;
    factor->ramp_first = over > 0 ? first : target;
    factor->ramp_work = reading;
    factor->steady_work = reading + work_of((double)over * (first + target) / 2);
    factor->bias -= factor->steady_work;
    factor->is_plain &= over == 0;
}

static double slope_of(const struct factor *factor)
{
    return (factor->steady - factor->ramp_first) /
           (double)(factor->steady_from - factor->ramp_from);
}

double factor_value(const struct factor *factor, nanos time)
{
    if (time >= factor->steady_from)
        return factor->steady;
    if (time <= factor->ramp_from)
        return factor->ramp_first;
    return fmax(factor->ramp_first + slope_of(factor) * (double)(time - factor->ramp_from), 0);
}

nanos factor_next_step(const struct factor *factor, nanos time)
{
    double now = round(factor_value(factor, time));
    if (round(factor->steady) == now)
        return NEVER;
    nanos changed = factor->steady_from;
    while (changed - time > 1) {
        nanos middle = time + (changed - time) / 2;
        *(round(factor_value(factor, middle)) == now ? &time : &changed) = middle;
    }
    return changed;
}

work factor_work_on_ramp(const struct factor *factor, nanos time)
{
    double since = (double)nanos_max(time - factor->ramp_from, 0);
    return factor->ramp_work +
           work_of(since * (factor->ramp_first + factor_value(factor, time)) / 2);
}

nanos factor_time_on_ramp(const struct factor *factor, work reading)
{
    if (factor->ramp_from == factor->steady_from) /* overdue only by rounding */
        return factor->steady > 0 ? factor->steady_from : NEVER;
    if (reading <= factor->ramp_work)
        return factor->ramp_from;
    /* The root of first * t + slope * t^2 / 2 = ahead, in the form that does not cancel. */
    double ahead = work_to_double(reading - factor->ramp_work);
    double first = factor->ramp_first;
    double then = sqrt(fmax(first * first + 2 * slope_of(factor) * ahead, 0));
    return nanos_min(nanos_add(factor->ramp_from, nanos_round(2 * ahead / (first + then))),
                     factor->steady_from);
}
