#include "study/fit/arrivals/onoff_sum.h"

#include <complex.h>
#include <math.h>

#include "traffic/dist/dist.h"

#define MOST_HARMONICS 64

static double complex divide(double complex a, double complex b)
{
    return a * conj(b) / (creal(b) * creal(b) + cimag(b) * cimag(b));
}

/* 1 - E exp(ixX), where X is Pareto from 1: an exponential integral, by series or by fraction. */
static double complex pareto_loss(double shape, double x)
{
    double complex z = -I * fabs(x), sum = 0;
    if (fabs(x) < 3) {
        double complex term = 1;
        for (int k = 1; k < 24 && (k < 3 || fabs(creal(term)) + fabs(cimag(term)) > 1e-7 * x * x);
             k++) {
            term *= -z / k;
            sum += term / (k - shape);
        }
        sum = shape * (sum - tgamma(-shape) * pow(fabs(x), shape) * cexp(-I * M_PI / 2 * shape));
    } else {
        for (int k = fabs(x) < 12 ? 7 : 2; k > 0; k--)
            sum = divide(k * (shape + k), z + shape + 1 + 2 * k - sum);
        sum = 1 - divide(shape * cexp(-z), z + shape + 1 - sum);
    }
    return x < 0 ? conj(sum) : sum;
}

/*
 * A member's packets are a sum of harmonics of its pace, whose phase stands still while it is OFF.
 * Each has the spectrum of an alternating renewal process, with the ON periods' frequency shifted.
 */
double onoff_sum_power(const struct onoff_sum *sum, double hertz, double blur)
{
    double shape = 3 - 2 * sum->hurst, least = (shape - 1) / shape, pace = onoff_sum_pace(sum);
    double omega = 2 * M_PI * hertz, step = 2 * M_PI / pace, nearest = round(omega / step);
    double complex off = pareto_loss(shape, omega * least * sum->off);
    int reach = (int)fmin(3 + 1.5 * pace / (least * sum->on), MOST_HARMONICS);

    /* The far harmonics see ON periods of any phase. */
    double total = 2 * creal(off) / (step * step * (reach + 0.5));
    for (int k = -reach; k <= reach; k++) {
        double shifted = omega - (nearest + k) * step;
        if (nearest + k != 0)
            shifted = copysign(fmax(fabs(shifted), M_PI * blur), shifted);
        double complex on = pareto_loss(shape, shifted * least * sum->on);
        total += creal(divide(on * off, on + off - on * off)) / (shifted * shifted);
    }
    return 2 * total / (pace * sum->on);
}

double onoff_sum_paced_share(const struct onoff_sum *sum)
{
    double shape = 3 - 2 * sum->hurst, least = (shape - 1) / shape * sum->on;
    double pace = onoff_sum_pace(sum);
    return pace < least ? 1 - pace / sum->on : pow(least / pace, shape - 1) / shape;
}

struct sample onoff_sum_draw(const struct onoff_sum *sum, size_t packets, uint64_t seed)
{
    struct arena arena = {0};
    struct dist periods[] = {dist_pareto(&arena, 3 - 2 * sum->hurst, sum->off),
                             dist_pareto(&arena, 3 - 2 * sum->hurst, sum->on)};
    struct sample times = {0};
    size_t capacity = 0;
    double pace = onoff_sum_pace(sum), end = (double)packets / sum->rate;
    for (uint64_t member = 0; member < (uint64_t)sum->members; member++) {
        struct random random = random_stream(random_key(seed, member));
        bool is_on = random_uniform(&random) * (sum->on + sum->off) < sum->on;
        double next = random_uniform(&random) * pace, now = 0;
        double period = dist_draw_remainder(&periods[is_on], &random);
        while (now < end && times.count < 4 * packets) {
            now += period;
            next += is_on ? 0 : period;
            while (next < fmin(now, end) && times.count < 4 * packets) {
                times.at = must_reserve(times.at, &capacity, times.count + 1, sizeof *times.at);
                times.at[times.count++] = next;
                next += pace;
            }
            is_on = !is_on;
            period = dist_draw(&periods[is_on], &random);
        }
    }
    arena_free(&arena);
    if (times.count == 0)
        return times;
    sample_sort(&times);
    for (size_t i = times.count; i-- > 1;)
        times.at[i] -= times.at[i - 1];
    return times;
}
