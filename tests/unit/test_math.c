#include "draws.h"
#include "util/histogram.h"
#include "util/stable_math.h"
#include "util/variates.h"

TEST(stable_functions_agree_with_the_c_library)
{
    struct random random = random_stream(1);
    for (int i = 0; i < 2000; i++) {
        double x = 1400 * random_uniform(&random) - 700;
        double small = x / 800;
        CHECK_CLOSE(stable_exp(x), exp(x), 5e-16);
        CHECK_CLOSE(stable_log(exp(x)), log(exp(x)), 5e-16);
        CHECK_CLOSE(stable_log(1 + small), log(1 + small), 1e-15);
        CHECK_CLOSE(stable_log1p(small / 1e6), log1p(small / 1e6), 1e-15);
        CHECK_NEAR(stable_log_gamma(fabs(x) / 7), lgamma(fabs(x) / 7), 1e-12);
        CHECK_CLOSE(stable_normal_survival(x / 30), erfc(x / 30 / M_SQRT2) / 2, 1e-11);
    }
    CHECK(stable_exp(-INFINITY) == 0 && isinf(stable_exp(1000)) && stable_pow(0, 2) == 0);
}

TEST(the_incomplete_gamma_function_is_erlangs_distribution)
{
    for (int i = 1; i < 100; i++) {
        double x = i * 0.2;
        CHECK_CLOSE(stable_gamma_upper(3, x), exp(-x) * (1 + x + x * x / 2), 1e-12);
        CHECK_CLOSE(stable_gamma_lower(1, x), -expm1(-x), 1e-12);
    }
}

TEST(the_generator_gives_the_published_sequences)
{
    CHECK(random_key(0, 0) == UINT64_C(0xe220a8397b1dcdaf)); /* SplitMix64 from 0 */
    struct random random = {1, 2};
    CHECK_EQUAL(random_bits(&random), 393217); /* xoroshiro128++ */
    CHECK_EQUAL(random_bits(&random), 669327710093319);
    CHECK_EQUAL(random_bits(&random), 1732421326133921491);
}

static double exponential_cdf(UNUSED const void *context, double x)
{
    return -expm1(-x);
}

TEST(the_ziggurat_is_exponential_in_its_body_and_its_tail)
{
    struct random random = random_stream(2);
    struct draws body = draws_make(200000);
    struct draws tail = draws_make(3000);
    size_t beyond = 0;
    const size_t draws = 2000000;
    for (size_t i = 0; i < draws; i++) {
        double x = body.values[i % body.count] = random_exponential(&random);
        if (x > 7 && beyond < tail.count)
            tail.values[beyond++] = x - 7;
    }
    tail.count = beyond;
    CHECK_NEAR(draws_ks(body, exponential_cdf, NULL), 0, 1.63);
    CHECK_CLOSE(beyond, (double)draws * exp(-7), 0.08);
    CHECK_NEAR(draws_ks(tail, exponential_cdf, NULL), 0, 1.63);
}

TEST(zipf_ranks_have_their_weights)
{
    static const double exponents[] = {0, 0.7, 1, 2.5};
    struct random random = random_stream(3);
    for (size_t i = 0; i < LENGTH(exponents); i++) {
        struct zipf zipf = zipf_make(6, exponents[i]);
        double counts[7] = {0};
        double total = 0;
        for (int draw = 0; draw < 100000; draw++)
            counts[(int)random_zipf(&random, &zipf)]++;
        for (int rank = 1; rank <= 6; rank++)
            total += pow(rank, -exponents[i]);
        for (int rank = 1; rank <= 6; rank++)
            CHECK_NEAR(counts[rank] / 100000, pow(rank, -exponents[i]) / total, 0.005);
    }
}

TEST(a_histogram_keeps_quantiles_within_its_resolution)
{
    struct histogram *parts = arena_allocate(test_json("0").arena, 3, sizeof *parts);
    CHECK_EQUAL(histogram_quantile(parts, 0.5), 0);
    for (nanos value = 1; value <= 100000; value++)
        histogram_record(&parts[value % 2], value * 1000);
    histogram_merge(&parts[2], &parts[0]);
    histogram_merge(&parts[2], &parts[1]);
    CHECK_CLOSE(histogram_quantile(&parts[2], 0.5), 5e7, 0.016);
    CHECK_CLOSE(histogram_quantile(&parts[2], 0.99), 9.9e7, 0.016);
    CHECK_EQUAL(histogram_quantile(&parts[2], 1), 100000000);
    histogram_record(&parts[2], NEVER);
    CHECK_EQUAL(histogram_quantile(&parts[2], 1), NEVER);
}
