/*
 * Functions that give the same bits on every machine. The C library's differ with the
 * processor and the version, and anything that shapes seeded traffic must not.
 */
#pragma once

#include <stdint.h>

double stable_exp(double x);
double stable_log(double x);
double stable_log1p(double x);
double stable_pow(double base, double exponent); /* base >= 0 */
double stable_log_gamma(double x);               /* x > 0 */

/* The regularised incomplete gamma functions, P(a, x) and Q(a, x) = 1 - P(a, x). */
double stable_gamma_lower(double a, double x);
double stable_gamma_upper(double a, double x);

/* P(Z > z) for a standard normal Z. */
double stable_normal_survival(double z);

/* ln B(a, b), and the regularised incomplete beta function at x = part / (part + rest). */
double stable_log_beta(double a, double b);
double stable_beta_lower(double a, double b, double part, double rest);

static inline uint64_t common_divisor(uint64_t a, uint64_t b)
{
    while (b > 0) {
        uint64_t rest = a % b;
        a = b;
        b = rest;
    }
    return a;
}
