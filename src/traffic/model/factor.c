#include "traffic/model/factor.h"

#include <math.h>

struct factor factor_make(double value, nanos origin, const struct profile *profile)
{
    return (struct factor){
        .steady_from = origin,
        .steady = value,
        .inverse = value > 0 ? 1 / value : INFINITY,
        .is_one = value == 1,
        .is_plain = value == 1 && !profile,
        .profile = profile,
        .origin = origin,
        .bias = work_of_nanos(origin) + WORK_NANOSECOND / 2,
        .ramp_from = origin,
        .ramp_first = value,
    };
}

static double slope_of(const struct factor *factor)
{
    return (factor->steady - factor->ramp_first) /
           (double)(factor->steady_from - factor->ramp_from);
}

/* Without the profile. */
static double own_value(const struct factor *factor, nanos time)
{
    if (time >= factor->steady_from)
        return factor->steady;
    if (time <= factor->ramp_from)
        return factor->ramp_first;
    return fmax(factor->ramp_first + slope_of(factor) * (double)(time - factor->ramp_from), 0);
}

double factor_value(const struct factor *factor, nanos time)
{
    return own_value(factor, time) *
           (factor->profile ? profile_value(factor->profile, time - factor->origin) : 1);
}

/* The integral of the ramp times the profile, up to a time within the ramp. */
static work work_on_profiled_ramp(const struct factor *factor, nanos time)
{
    nanos from = factor->ramp_from - factor->origin;
    nanos to = time - factor->origin;
    if (to <= from)
        return factor->ramp_work;
    long double area = profile_area(factor->profile, to) - profile_area(factor->profile, from);
    long double moment =
        profile_moment(factor->profile, to) - profile_moment(factor->profile, from) - from * area;
    return factor->ramp_work +
           work_of(fmax((double)(factor->ramp_first * area + slope_of(factor) * moment), 0));
}

void factor_change(struct factor *factor, nanos at, double target, nanos over)
{
    double first = own_value(factor, at);
    work reading = factor_work(factor, at);
    nanos origin = factor->origin;
    *factor = factor_make(target, at + over, factor->profile);
    factor->origin = origin;
    factor->ramp_from = at;
    factor->ramp_first = over > 0 ? first : target;
    factor->ramp_work = reading;
    factor->steady_work = factor->profile ? work_on_profiled_ramp(factor, at + over)
                                          : reading + work_of((double)over * (first + target) / 2);
    factor->steady_area = factor->profile ? profile_area(factor->profile, at + over - origin) : 0;
    factor->bias -= factor->steady_work;
    factor->is_plain &= over == 0;
}

/* The end of a stretch from `time` over which the value moves one way, or as good as. */
static nanos end_of_slope(const struct factor *factor, nanos time)
{
    const nanos parts_of_a_ramp = 64;
    if (!factor->profile)
        return time < factor->steady_from ? factor->steady_from : NEVER;
    nanos corner =
        nanos_add(factor->origin, profile_next_corner(factor->profile, time - factor->origin));
    if (time >= factor->steady_from)
        return corner;
    return nanos_min(nanos_min(corner, factor->steady_from),
                     time + 1 + (factor->steady_from - factor->ramp_from) / parts_of_a_ramp);
}

nanos factor_next_step(const struct factor *factor, nanos time)
{
    double now = round(factor_value(factor, time));
    nanos changed = end_of_slope(factor, time);
    if (changed == NEVER || round(factor_value(factor, changed - 1)) == now)
        return changed;
    for (changed--; changed - time > 1;) {
        nanos middle = time + (changed - time) / 2;
        *(round(factor_value(factor, middle)) == now ? &time : &changed) = middle;
    }
    return changed;
}

work factor_work_varying(const struct factor *factor, nanos time)
{
    double since = (double)nanos_max(time - factor->ramp_from, 0);
    if (!factor->profile)
        return factor->ramp_work +
               work_of(since * (factor->ramp_first + factor_value(factor, time)) / 2);
    if (time < factor->steady_from)
        return work_on_profiled_ramp(factor, time);
    return factor->steady_work +
           work_of(fmax(
               (double)(factor->steady * (profile_area(factor->profile, time - factor->origin) -
                                          factor->steady_area)),
               0));
}

nanos factor_time_with_profile(const struct factor *factor, work reading)
{
    work ahead = reading - factor->steady_work;
    if (ahead >= 0 || factor->ramp_from == factor->steady_from) {
        if (reading >= WORK_NEVER || factor->steady == 0)
            return NEVER;
        return nanos_add(factor->origin,
                         profile_time(factor->profile, factor->steady_area + work_to_double(ahead) *
                                                                                 factor->inverse));
    }
    nanos before = factor->ramp_from;
    nanos passed = factor->steady_from;
    while (passed - before > 1) {
        nanos middle = before + (passed - before) / 2;
        *(work_on_profiled_ramp(factor, middle) > reading ? &passed : &before) = middle;
    }
    return before;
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
