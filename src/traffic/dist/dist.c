/* Shift and truncation, on top of any family. */
#include <string.h>

#include "traffic/dist/family.h"

/* Below this, the truncated mean would be lost in rounding. */
#define LEAST_MASS 1e-9

/* Above this, drawing again until a value fits is the fastest way. */
#define REJECTION_MASS 0.02

static double just_below(double x)
{
    return nextafter(x, -INFINITY);
}

struct dist dist_define(struct arena *arena, const struct family *family, const void *parameters,
                        size_t size, double least, double most)
{
    return (struct dist){
        .family = family,
        .parameters = memcpy(arena_allocate(arena, 1, size), parameters, size),
        .least = least,
        .most = most,
        .mean = family->partial_mean(parameters, INFINITY),
        .low = least,
        .high = most,
        .mass = 1,
    };
}

void dist_shift(struct dist *dist, double shift)
{
    dist->shift += shift;
    dist->least += shift;
    dist->most += shift;
    dist->mean += shift;
}

bool dist_truncate(struct dist *dist, double min, double max)
{
    if (min <= dist->least && max >= dist->most)
        return true;
    const struct family *family = dist->family;
    dist->truncated = true;
    dist->least = fmax(dist->least, min);
    dist->most = fmin(dist->most, max);
    /* A value that the shift puts on a bound stays inside, however the subtraction rounds. */
    double slack = 4 * DBL_EPSILON * fabs(dist->shift);
    dist->low = fmax(dist->low, min - dist->shift - slack);
    dist->high = fmin(dist->high, max - dist->shift + slack);
    dist->mass_above = family->survival(dist->parameters, dist->high);
    dist->mass = family->survival(dist->parameters, just_below(dist->low)) - dist->mass_above;
    if (!(dist->mass >= LEAST_MASS))
        return false;
    dist->partial_mean_below = family->partial_mean(dist->parameters, just_below(dist->low));
    dist->mean = dist_partial_mean(dist, INFINITY);
    return true;
}

/* The least value of the family, within the truncation, whose survival is at most this. */
static double invert_survival(const struct dist *dist, double probability)
{
    const struct family *family = dist->family;
    if (family->exceeded_with)
        return family->exceeded_with(dist->parameters, probability);
    double low = just_below(dist->low);
    double high = dist->high;
    if (isinf(low) && isinf(high))
        *(family->survival(dist->parameters, 0) > probability ? &low : &high) = 0;
    for (int bits = 0; isinf(high); bits++)
        if (family->survival(dist->parameters, low + ldexp(1, bits)) <= probability)
            high = low + ldexp(1, bits);
    for (int bits = 0; isinf(low); bits++)
        if (family->survival(dist->parameters, high - ldexp(1, bits)) > probability)
            low = high - ldexp(1, bits);
    for (;;) {
        /* Halving alone would take a thousand steps to close in on a value of 0. */
        double next = family->next_value ? family->next_value(dist->parameters, low) : INFINITY;
        if (next <= high && family->survival(dist->parameters, next) <= probability)
            return next;
        double middle = low / 2 + high / 2;
        if (middle <= low || middle >= high)
            return high;
        *(family->survival(dist->parameters, middle) > probability ? &low : &high) = middle;
    }
}

static double draw_truncated(const struct dist *dist, struct random *random)
{
    if (dist->mass < REJECTION_MASS || (dist->mass < 0.5 && dist->family->exceeded_with))
        return invert_survival(dist, dist->mass_above + dist->mass * random_uniform(random));
    for (;;) {
        double x = dist->family->draw(dist->parameters, random);
        if (x >= dist->low && x <= dist->high)
            return x;
    }
}

double dist_draw(const struct dist *dist, struct random *random)
{
    if (dist->truncated)
        return fmin(fmax(draw_truncated(dist, random) + dist->shift, dist->least), dist->most);
    return dist->family->draw(dist->parameters, random) + dist->shift;
}

double dist_quantile(const struct dist *dist, double probability)
{
    double above = fmin(fmax(1 - probability, 0x1p-53), 1 - 0x1p-53);
    double x = invert_survival(dist, dist->mass_above + dist->mass * above);
    return fmin(fmax(x + dist->shift, dist->least), dist->most);
}

double dist_draw_remainder(const struct dist *dist, struct random *random)
{
    /* The remainder's CDF is E[min(X, x)] / E[X]. */
    double target = random_uniform(random) * dist->mean;
    if (target <= dist->least)
        return target;
    if (dist->family->draw_remainder && !dist->truncated && dist->shift == dist->least)
        return dist->shift + dist->family->draw_remainder(dist->parameters, random);
    /* It is concave, so Newton's method climbs to the root from below. */
    double x = target;
    for (int step = 0; step < 500; step++) {
        double survival = dist_survival(dist, x);
        double missing = target - dist_partial_mean(dist, x) - x * survival;
        if (missing <= 1e-12 * target || survival <= 0 || x > 1e30)
            break;
        x += missing / survival;
    }
    return fmin(x, dist->most);
}

double dist_density(const struct dist *dist, double x)
{
    if (x < dist->least || x > dist->most || isinf(x))
        return 0;
    const struct family *family = dist->family;
    double own = fmin(fmax(x - dist->shift, dist->low), dist->high);
    if (family->density)
        return family->density(dist->parameters, own) / dist->mass;
    double slack = 4 * DBL_EPSILON * fabs(dist->shift);
    return (family->survival(dist->parameters, just_below(own - slack)) -
            family->survival(dist->parameters, own + slack)) /
           dist->mass;
}

double dist_survival(const struct dist *dist, double x)
{
    if (x < dist->least || x >= dist->most)
        return x < dist->least;
    return (dist->family->survival(dist->parameters, x - dist->shift) - dist->mass_above) /
           dist->mass;
}

double dist_at_least(const struct dist *dist, double x)
{
    return dist_survival(dist, just_below(x));
}

double dist_partial_mean(const struct dist *dist, double x)
{
    if (x < dist->least)
        return 0;
    double own = x >= dist->most ? dist->high : x - dist->shift;
    double partial = dist->family->partial_mean(dist->parameters, own) - dist->partial_mean_below;
    return partial / dist->mass + dist->shift * (1 - dist_survival(dist, x));
}

double dist_limited_mean(const struct dist *dist, double x)
{
    return dist_partial_mean(dist, x) + x * dist_survival(dist, x);
}
