/* How often the checks of a workload raise an alarm, with and without a cause. */
#include <gsl/gsl_randist.h>

#include "study/stats/drift.h"
#include "study/stats/outliers.h"
#include "study/stats/poisson_test.h"
#include "test.h"

/* With a mean gap of 1, and times cut to whole ticks. */
static struct workload gamma_arrivals(gsl_rng *random, size_t gaps, double shape, double tick)
{
    struct workload workload = {
        .times = sample_make(gaps + 1), .gaps = sample_make(gaps), .resolution = tick};
    double time = tick * gsl_rng_uniform(random);
    for (size_t i = 0; i < gaps; i++) {
        time += gsl_ran_gamma(random, shape, 1 / shape);
        workload.times.at[i + 1] = tick * floor(time / tick);
        workload.gaps.at[i] = workload.times.at[i + 1] - workload.times.at[i];
    }
    return workload;
}

static double share_rejected(size_t gaps, double shape, double tick, int samples)
{
    gsl_rng *random = gsl_rng_alloc(gsl_rng_mt19937);
    double rejected = 0;
    for (int i = 0; i < samples; i++) {
        struct workload workload = gamma_arrivals(random, gaps, shape, tick);
        rejected += poisson_test(&workload).p < 0.05;
        workload_free(&workload);
    }
    gsl_rng_free(random);
    return rejected / samples;
}

TEST(a_poisson_process_is_rejected_one_time_in_twenty_however_coarse_its_clock)
{
    CHECK_NEAR(share_rejected(100, 1, 1e-9, 1500), 0.05, 0.02);
    CHECK_NEAR(share_rejected(400, 1, 2, 1000), 0.05, 0.02);
    CHECK(share_rejected(1000, 1.3, 1e-9, 50) > 0.9);
}

/* An autoregression about 100, with a slope over the whole and a wave of 37.3 steps. */
static struct drift drift_of(gsl_rng *random, double memory, double slope, double amplitude)
{
    struct workload workload = {.values = sample_make(1500)};
    double noise = 0;
    for (size_t i = 0; i < workload.values.count; i++) {
        noise = memory * noise + gsl_ran_gaussian(random, 20 * sqrt(1 - memory * memory));
        workload.values.at[i] =
            100 + noise + slope * (double)i / 1500 + amplitude * sin(2 * M_PI * (double)i / 37.3);
    }
    struct drift drift = drift_find(&workload);
    workload_free(&workload);
    return drift;
}

TEST(trends_and_cycles_are_measured_and_seldom_imagined)
{
    gsl_rng *random = gsl_rng_alloc(gsl_rng_mt19937);
    struct drift drift = drift_of(random, 0, 60, 15);
    CHECK(drift.trend.is_found);
    CHECK_NEAR(drift.trend.last - drift.trend.first, 60, 6);
    CHECK_EQUAL(drift.cycle_count, 1);
    CHECK_CLOSE(drift.cycles[0].period, 37.3, 0.005);
    CHECK_NEAR(drift.cycles[0].amplitude, 15, 2.5);

    size_t trends = 0, cycles = 0;
    for (int i = 0; i < 300; i++) {
        drift = drift_of(random, (double[]){0, 0.9, 0.99}[i % 3], 0, 0);
        trends += drift.trend.is_found;
        cycles += drift.cycle_count;
    }
    CHECK_NEAR(trends, 0, 6);
    CHECK_NEAR(cycles, 0, 6);
    gsl_rng_free(random);
}

TEST(a_heavy_tail_has_no_outliers_but_a_stray_value_is_one)
{
    gsl_rng *random = gsl_rng_alloc(gsl_rng_mt19937);
    size_t alarms = 0, found = 0;
    for (int i = 0; i < 200; i++) {
        struct workload workload = {.values = sample_make(400)};
        for (size_t j = 0; j < 400; j++)
            workload.values.at[j] = gsl_ran_pareto(random, 1.1, 1);
        alarms += workload_drop_outliers(&workload) > 0;
        for (size_t j = 0; j < workload.values.count; j++)
            workload.values.at[j] = j == 7 ? -100 : j == 9 ? 200 : gsl_ran_ugaussian(random);
        found += workload_drop_outliers(&workload) == 2;
        workload_free(&workload);
    }
    CHECK_NEAR(alarms, 0, 6);
    CHECK_NEAR(found, 200, 2);
    gsl_rng_free(random);
}
