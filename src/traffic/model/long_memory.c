/*
 * Each kind of noise is exactly an integral of AR(1) terms over their rate of decay. The terms
 * here are the trapezoid rule for that integral, in the logarithm of the rate.
 */
#include "traffic/model/long_memory.h"

#include <math.h>

#include "util/stable_math.h"
#include "util/variates.h"

#define FASTEST_RATE 50.0
#define LOG_SPACING 1.25

/* A term is `next + lean * last`, scaled to a variance. */
struct shape {
    double decay, lean, variance;
};

static double gamma_of(double x)
{
    return stable_exp(stable_log_gamma(x));
}

/* With x = |1 - z|^2, the spectrum x^-e is an integral of the AR(1) spectra 1 / (x + t). A negative
 * d is the difference of a process with d + 1. */
static struct shape shape_of_difference(double d, double rate)
{
    double e = d < 0 ? d + 1 : d;
    double t = rate * rate;
    double root = sqrt(t * (t + 4));
    double decay = 2 / (2 + t + root);
    double total = gamma_of(1 - 2 * d) / (gamma_of(1 - d) * gamma_of(1 - d));
    double variance = 2 * stable_pow(t, 1 - e) / (root * gamma_of(e) * gamma_of(1 - e) * total);
    return d < 0 ? (struct shape){decay, -1, variance * 2 * (1 - decay)}
                 : (struct shape){decay, 0, variance};
}

/* A term is an Ornstein-Uhlenbeck process's change over a slot, or above 0.5 its average. */
static struct shape shape_of_hurst(double hurst, double rate)
{
    double decay = stable_exp(-rate);
    double power = 2 * hurst;
    if (hurst < 0.5)
        return (struct shape){decay, -1,
                              power / gamma_of(1 - power) * stable_pow(rate, -power) * (1 - decay)};
    double weight = hurst * (power - 1) / gamma_of(2 - power) * stable_pow(rate, 2 - power);
    if (rate < 1e-3) /* the limit of what follows, which would cancel */
        return (struct shape){decay, 2 - sqrt(3), weight * (1 - rate / 3)};
    double area = 2 * (rate - 1 + decay);
    double lag_one = (1 - decay) * (1 - decay) / area;
    double excess = lag_one - decay;
    double middle = 1 + decay * decay - 2 * decay * lag_one;
    double lean = 2 * excess / (middle + sqrt(middle * middle - 4 * excess * excess));
    return (struct shape){decay, lean, weight * area / (rate * rate)};
}

static struct memory_term term_of(struct shape shape)
{
    double unscaled = 1 + shape.lean * shape.lean + 2 * shape.lean * shape.decay;
    double scale = sqrt(shape.variance / unscaled);
    return (struct memory_term){.decay = shape.decay,
                                .shock = sqrt((1 - shape.decay) * (1 + shape.decay)),
                                .of_next = scale,
                                .of_last = scale * shape.lean,
                                .is_slow = shape.decay > 0.98 && shape.lean >= 0};
}

static struct long_memory mix(struct shape (*shape_at)(double, double), double parameter, double d)
{
    struct long_memory memory;
    double left = 1;
    for (int i = 1; i < MEMORY_TERMS; i++) {
        struct shape shape = shape_at(parameter, FASTEST_RATE * stable_exp((1 - i) * LOG_SPACING));
        shape.variance *= LOG_SPACING;
        /* The last stands for all slower ones too, whose variances are a geometric series. */
        if (i == MEMORY_TERMS - 1)
            shape.variance /= 1 - stable_exp(-LOG_SPACING * (d < 0 ? -2 * d : 1 - 2 * d));
        left -= shape.variance;
        memory.terms[i] = term_of(shape);
    }
    /* The first stands for all faster ones, which forget within a slot. */
    memory.terms[0] = term_of((struct shape){0, d < 0 ? -1 : 0, fmax(left, 0)});
    return memory;
}

struct long_memory long_memory_of_difference(double d)
{
    return mix(shape_of_difference, d, d);
}

struct long_memory long_memory_of_hurst(double hurst)
{
    return mix(shape_of_hurst, hurst, hurst - 0.5);
}

double long_memory_step(const struct long_memory *memory, double *state, struct random *random)
{
    double sum = 0;
    for (size_t i = 0; i < MEMORY_TERMS; i++) {
        const struct memory_term *term = &memory->terms[i];
        double noise =
            term->is_slow ? (random_uniform(random) - 0.5) * sqrt(12) : random_normal(random);
        double next = term->decay * state[i] + term->shock * noise;
        sum += term->of_next * next + term->of_last * state[i];
        state[i] = next;
    }
    return sum;
}

double long_memory_variance(const struct long_memory *memory, const double *weights, size_t count,
                            size_t stride)
{
    double variance = 0;
    for (size_t i = 0; i < MEMORY_TERMS; i++) {
        const struct memory_term *term = &memory->terms[i];
        /* Going back in time, `reach` is the weight of the term's value, and so of its shock. */
        double reach = 0;
        double later = 0;
        for (size_t at = 0; at < count; at += stride) {
            reach = term->decay * reach + term->of_next * weights[at] + term->of_last * later;
            variance += reach * reach * term->shock * term->shock;
            later = weights[at];
        }
        reach = term->decay * reach + term->of_last * later;
        variance += reach * reach;
    }
    return variance;
}
