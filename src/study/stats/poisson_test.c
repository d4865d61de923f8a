#include "study/stats/poisson_test.h"

#include <gsl/gsl_cdf.h>
#include <math.h>

#include "study/stats/workload.h"

#define LAGS 10
#define PARTS 4

/* Stephens's 5% point for a fitted exponential, and the decay that meets his 10% and 1% points. */
#define STEPHENS_5_PERCENT 1.094
#define STEPHENS_DECAY 3.15

static double distance_from_uniform(struct sample sorted, double range)
{
    double distance = 0, n = (double)sorted.count;
    for (size_t i = 0; i < sorted.count; i++) {
        double excess = sorted.at[i] / range - (double)i / n;
        excess = excess > 1 / n - excess ? excess : 1 / n - excess;
        distance = excess > distance ? excess : distance;
    }
    return distance;
}

static struct test_result test_exponential(struct sample quantiles)
{
    struct sample sorted = sample_sorted(quantiles);
    double n = (double)sorted.count, distance = distance_from_uniform(sorted, 1);
    double modified = (distance - 0.2 / n) * (sqrt(n) + 0.26 + 0.5 / sqrt(n));
    double excess = modified * modified - STEPHENS_5_PERCENT * STEPHENS_5_PERCENT;
    sample_free(&sorted);
    return (struct test_result){distance, fmin(0.05 * exp(-STEPHENS_DECAY * excess), 1)};
}

struct test_result independence_test(struct sample sample)
{
    struct sample acf = sample_autocorrelation(sample, LAGS);
    double n = (double)sample.count, q = 0;
    for (size_t lag = 1; lag < acf.count; lag++)
        q += n * (n + 2) * acf.at[lag] * acf.at[lag] / (n - (double)lag);
    struct test_result result = {q, q > 0 ? gsl_cdf_chisq_Q(q, (double)acf.count - 1) : 1};
    sample_free(&acf);
    return result;
}

/* Given the last, the other times of a Poisson process are uniform. */
static struct test_result test_steady(struct sample times)
{
    struct sample inner = {times.at + 1, times.count - 2};
    double root = sqrt((double)inner.count), p = 0;
    double distance = distance_from_uniform(inner, times.at[times.count - 1]);
    double modified = distance * (root + 0.12 + 0.11 / root);
    for (int k = 1; k <= 100; k++)
        p += (k % 2 ? 2 : -2) * exp(-2 * k * k * modified * modified);
    return (struct test_result){distance, modified < 0.2 ? 1 : fmin(p, 1)};
}

static struct test_result test_dispersed(struct sample times)
{
    double windows = ceil(sqrt((double)times.count));
    double index = dispersion_index(times, times.at[times.count - 1] / (windows + 1e-6));
    double above = gsl_cdf_chisq_Q(index * windows, windows - 1);
    return (struct test_result){index, 2 * fmin(above, 1 - above)};
}

struct poisson_test poisson_test(const struct workload *workload)
{
    assert(workload->gaps.count >= POISSON_TEST_LEAST_GAPS);
    struct sample times = workload_unrounded_times(workload);
    struct sample quantiles = sample_make(times.count - 1);
    double rate = (double)quantiles.count / times.at[times.count - 1];
    for (size_t i = 0; i < quantiles.count; i++)
        quantiles.at[i] = 1 - exp(-rate * (times.at[i + 1] - times.at[i]));
    struct poisson_test test = {.exponential = test_exponential(quantiles),
                                .independent = independence_test(quantiles),
                                .steady = test_steady(times),
                                .dispersed = test_dispersed(times)};
    double least =
        fmin(fmin(test.exponential.p, test.independent.p), fmin(test.steady.p, test.dispersed.p));
    test.p = -expm1(PARTS * log1p(-least)); /* Sidak's correction */
    sample_free(&quantiles);
    sample_free(&times);
    return test;
}
