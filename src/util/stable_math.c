#include "util/stable_math.h"

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

/* ln 2 in two parts; the first has few enough bits to multiply exactly. */
#define LN2_HIGH 0x1.62e42feep-1
#define LN2_LOW 0x1.a39ef35793c76p-33

static double power_of_two(int64_t exponent)
{
    uint64_t bits = (uint64_t)(exponent + 1023) << 52;
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

double stable_exp(double x)
{
    if (!(x < 709))
        return x * INFINITY;
    if (x < -708)
        return 0;
    int64_t twos = (int64_t)(x * M_LOG2E + 1024.5) - 1024;
    double r = (x - (double)twos * LN2_HIGH) - (double)twos * LN2_LOW;
    /* Taylor's series for |r| < 0.35, grouped so that the terms do not wait for each other. */
    double r2 = r * r;
    double r4 = r2 * r2;
    double low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
    double middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
    double high =
        (1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600 + r * (1.0 / 6227020800));
    return (1 + (r + r2 * (low + r4 * (middle + r4 * high)))) * power_of_two(twos);
}

/* ln((1 + s) / (1 - s)) for |s| < 0.172. */
static double twice_atanh(double s)
{
    double z = s * s;
    double z2 = z * z;
    double z4 = z2 * z2;
    double low = (1.0 / 3 + z * (1.0 / 5)) + z2 * (1.0 / 7 + z * (1.0 / 9));
    double middle = (1.0 / 11 + z * (1.0 / 13)) + z2 * (1.0 / 15 + z * (1.0 / 17));
    double high = 1.0 / 19 + z * (1.0 / 21);
    return 2 * s + 2 * s * z * (low + z4 * (middle + z4 * high));
}

/* x = mantissa * 2^twos, with the mantissa in [sqrt(1/2), sqrt(2)), and no branch to mispredict. */
static double split_near_one(double x, int *twos)
{
    const int64_t root_of_half = 0x3fe6a09e667f3bcd;
    int raised = 0;
    if (x < DBL_MIN) {
        x *= 0x1p54;
        raised = 54;
    }
    int64_t bits;
    memcpy(&bits, &x, sizeof bits);
    int64_t exponent = (bits - root_of_half) >> 52;
    bits -= exponent * ((int64_t)1 << 52);
    memcpy(&x, &bits, sizeof x);
    *twos = (int)exponent - raised;
    return x;
}

double stable_log(double x)
{
    if (!(x > 0))
        return x == 0 ? -INFINITY : NAN;
    if (isinf(x))
        return x;
    int twos;
    double mantissa = split_near_one(x, &twos);
    return twos * LN2_HIGH + (twice_atanh((mantissa - 1) / (mantissa + 1)) + twos * LN2_LOW);
}

double stable_log1p(double x)
{
    return fabs(x) < 0.25 ? twice_atanh(x / (2 + x)) : stable_log(1 + x);
}

double stable_pow(double base, double exponent)
{
    return exponent == 0 ? 1 : stable_exp(exponent * stable_log(base));
}

double stable_log_gamma(double x)
{
    /* Stirling's series, after stepping up to where it is exact to a double. */
    double steps = 1;
    while (x < 16) {
        steps *= x;
        x += 1;
    }
    double z = 1 / (x * x);
    double series =
        (1.0 / 12 - z * (1.0 / 360 - z * (1.0 / 1260 - z * (1.0 / 1680 - z / 1188)))) / x;
    return (x - 0.5) * stable_log(x) - x + 0.5 * stable_log(2 * M_PI) + series - stable_log(steps);
}

#define MOST_TERMS 100000

static double gamma_weight(double a, double x)
{
    return stable_exp(a * stable_log(x) - x - stable_log_gamma(a));
}

static double lower_by_series(double a, double x)
{
    double term = 1 / a;
    double sum = term;
    for (int n = 1; n < MOST_TERMS && term > sum * 1e-17; n++) {
        term *= x / (a + n);
        sum += term;
    }
    return sum * gamma_weight(a, x);
}

/* Legendre's continued fraction, by Lentz's method. It needs x >= a + 1. */
static double upper_by_fraction(double a, double x)
{
    double fraction = x + 1 - a;
    double numerators = fraction;
    double denominators = 0;
    for (int n = 1; n < MOST_TERMS; n++) {
        double top = n * (a - n);
        double bottom = x + 2 * n + 1 - a;
        denominators = 1 / (bottom + top * denominators);
        numerators = bottom + top / numerators;
        fraction *= numerators * denominators;
        if (fabs(numerators * denominators - 1) < 4e-16)
            break;
    }
    return gamma_weight(a, x) / fraction;
}

double stable_gamma_lower(double a, double x)
{
    if (x <= 0)
        return 0;
    return x < a + 1 ? lower_by_series(a, x) : 1 - stable_gamma_upper(a, x);
}

double stable_gamma_upper(double a, double x)
{
    if (x <= 0 || isinf(x))
        return x <= 0;
    return x < a + 1 ? 1 - lower_by_series(a, x) : upper_by_fraction(a, x);
}

double stable_normal_survival(double z)
{
    double tail = stable_gamma_upper(0.5, z * z / 2) / 2;
    return z < 0 ? 1 - tail : tail;
}

double stable_log_beta(double a, double b)
{
    return stable_log_gamma(a) + stable_log_gamma(b) - stable_log_gamma(a + b);
}

/* By Lentz's method. It converges fast for x up to (a + 1) / (a + b + 2). */
static double beta_by_fraction(double a, double b, double x, double complement)
{
    double fraction = 1;
    double numerators = 1;
    double denominators = 0;
    for (int n = 1; n < MOST_TERMS; n++) {
        double m = floor(n / 2.0);
        double top = (n % 2 ? -(a + m) * (a + b + m) : m * (b - m)) * x / ((a + n - 1) * (a + n));
        denominators = 1 / (1 + top * denominators);
        numerators = 1 + top / numerators;
        fraction *= numerators * denominators;
        if (n % 2 && fabs(numerators * denominators - 1) < 4e-16)
            break;
    }
    return stable_exp(a * stable_log(x) + b * stable_log(complement) - stable_log_beta(a, b)) /
           (a * fraction);
}

double stable_beta_lower(double a, double b, double part, double rest)
{
    if (part <= 0 || rest == INFINITY)
        return 0;
    if (rest <= 0 || isinf(part))
        return 1;
    double x = part / (part + rest);
    double complement = rest / (part + rest);
    return x <= (a + 1) / (a + b + 2) ? beta_by_fraction(a, b, x, complement)
                                      : 1 - beta_by_fraction(b, a, complement, x);
}
