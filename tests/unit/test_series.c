/* Time series against their closed forms. Every slot lasts a second. */
#include "draws.h"
#include "traffic/model/process.h"

#define SERIES "'arrivals':{'model':'series','slot':1,"
#define IN_BYTES "'size':1000," SERIES "'unit':'bytes',"

static struct process process_of(const char *text)
{
    struct process process;
    if (!process_parse(test_json("%s", text), &process))
        test_abandon(text);
    return process;
}

/* `each` successive values from every one of `runs` fresh starts. */
static struct draws values_of(const char *text, size_t runs, size_t each)
{
    struct process process = process_of(text);
    struct draws values = draws_make(runs * each);
    for (size_t run = 0; run < runs; run++) {
        struct process_position position = {.random = random_stream(run)};
        double *numbers = draws_make(process_numbers(&process)).values;
        process_start(&process, &position, numbers);
        for (size_t i = 0; i < each; i++)
            values.values[run * each + i] = process_step(&process, &position, numbers);
    }
    return values;
}

static void check_correlation(const char *text, size_t lag, double expected)
{
    struct draws values = values_of(text, 1, 100000);
    CHECK_NEAR(draws_variance(values), 1, 0.03);
    CHECK_NEAR(draws_autocorrelation(values, lag), expected, 0.015);
}

TEST(processes_have_their_textbook_correlations)
{
    check_correlation("{'ar':[0.5,0.3]}", 1, 0.5 / 0.7);
    check_correlation("{'ma':[-0.5,0.4]}", 2, 0.4 / 1.41);
    check_correlation("{'ar':[0.7],'ma':[0.4]}", 2, 0.7 * 1.28 * 1.1 / 1.72);
    check_correlation("{'ma':[0.5],'seasonal':{'period':12,'ar':[0.6]}}", 13, 0.4 * 0.6);
    check_correlation("{'d':0.2}", 1, 0.2 / 0.8);
    check_correlation("{'d':-0.3}", 1, -0.3 / 1.3);
    check_correlation("{'seasonal':{'period':4,'d':0.2}}", 4, 0.2 / 0.8);
    check_correlation("{'fgn':0.7}", 1, pow(2, 0.4) - 1);
    /* From Hosking, "Fractional differencing" (1981). */
    check_correlation("{'ar':[0.5],'d':0.2}", 1, 0.711);
}

static double covariance(const struct long_memory *memory, double lag)
{
    double sum = 0;
    for (size_t i = 0; i < MEMORY_TERMS; i++) {
        struct memory_term term = memory->terms[i];
        sum += (term.of_next * term.decay + term.of_last) *
               (term.of_next + term.of_last * term.decay) * pow(term.decay, lag - 1);
    }
    return sum;
}

TEST(long_memory_holds_to_a_million_slots)
{
    static const double ds[] = {-0.45, -0.2, 0.01, 0.1, 0.3, 0.4, 0.49};
    for (size_t i = 0; i < LENGTH(ds); i++) {
        double d = ds[i];
        struct long_memory arima = long_memory_of_difference(d);
        struct long_memory fgn = long_memory_of_hurst(d + 0.5);
        for (int doublings = 0; doublings <= 20; doublings++) {
            double k = ldexp(1, doublings);
            double share = d > 0 ? 0.01 : 0.05;
            long double power = 2 * d + 1;
            CHECK_CLOSE(covariance(&arima, k),
                        tgamma(1 - d) / tgamma(d) * exp(lgamma(k + d) - lgamma(k + 1 - d)), share);
            CHECK_CLOSE(covariance(&fgn, k),
                        (double)(powl(k + 1, power) - 2 * powl(k, power) + powl(k - 1, power)) / 2,
                        share);
        }
    }
}

TEST(a_process_starts_in_its_steady_state)
{
    static const char *const texts[] = {"{'ar':[1.5,-0.50001],'ma':[0.3]}", "{'fgn':0.97}",
                                        "{'ar':[0.6],'ma':[0.5],'d':0.45}",
                                        "{'ar':[0.5],'seasonal':{'period':3,'d':0.4}}"};
    for (size_t i = 0; i < LENGTH(texts); i++)
        CHECK_NEAR(draws_variance(values_of(texts[i], 4000, 1)), 1, 0.07);
}

TEST(differencing_an_integrated_process_gives_the_stationary_one)
{
    const double *sums =
        values_of("{'ar':[0.5],'d':1,'seasonal':{'period':4,'d':1}}", 1, 50).values;
    const double *steps = values_of("{'ar':[0.5]}", 1, 50).values;
    for (size_t i = 5; i < 50; i++)
        CHECK_NEAR(sums[i] - sums[i - 1] - sums[i - 4] + sums[i - 5], steps[i], 1e-9);
}

static struct draws counts_of(const char *source, double seconds, double predicted)
{
    struct simulation *simulation = simulate(test_json("%s", source), 1, seconds);
    struct draws counts = draws_of_counts(simulation, 1, seconds);
    CHECK_CLOSE(simulation_predicted_rate(simulation), predicted, 1e-5);
    simulation_free(simulation);
    return counts;
}

TEST(a_factor_multiplies_the_counts_of_the_same_slots)
{
    struct draws counts =
        counts_of("{'scale':2," SERIES "'mean':12,'stddev':3,'process':{'ar':[0.6]}}}", 2e4, 24);
    CHECK_CLOSE(draws_mean(counts), 24, 0.01);
    CHECK_CLOSE(draws_variance(counts), 36, 0.05);
    CHECK_NEAR(draws_autocorrelation(counts, 1), 0.6, 0.02);
}

TEST(fractions_carry_over_and_negative_values_count_as_none)
{
    double mean = 0.2 * 1.0833155; /* E[max(Z + 1, 0)] */
    CHECK_CLOSE(draws_mean(counts_of("{" SERIES "'mean':0.2,'stddev':0.2}}", 1e5, mean)), mean,
                0.01);
}

TEST(a_marginal_shapes_the_counts_and_keeps_their_rank_correlation)
{
    struct draws counts = counts_of(
        "{" SERIES "'marginal':{'dist':'uniform','low':0,'high':30},'process':{'ar':[0.6]}}}", 2e4,
        15);
    CHECK_CLOSE(draws_mean(counts), 15, 0.025);
    CHECK_CLOSE(draws_variance(counts), 75, 0.03);
    CHECK_NEAR(draws_autocorrelation(counts, 1), 6 / M_PI * asin(0.3), 0.02);
}

TEST(bytes_are_cut_into_frames_within_their_slot)
{
    struct simulation *simulation =
        simulate(test_json("{" IN_BYTES "'mean':2500,'stddev':0}}"), 1, 100);
    CHECK_EQUAL(simulation->count, 300);
    for (size_t i = 0; i < simulation->count; i++) {
        CHECK_EQUAL(simulation->packets[i].size, i % 3 == 2 ? 500 : 1000);
        CHECK_EQUAL(simulation->packets[i].time / SECOND, i / 3);
    }
    simulation_free(simulation);
}

TEST(bytes_keep_the_predicted_load_at_any_factor)
{
    static const double cases[][2] = {{3000, 1}, {3000, 0.5}, {3000, 2.3}, {20, 1}};
    for (size_t i = 0; i < LENGTH(cases); i++) {
        double mean = cases[i][0];
        double factor = cases[i][1];
        struct simulation *simulation = simulate(
            test_json("{'scale':%g," IN_BYTES "'mean':%g,'stddev':%g}}", factor, mean, mean / 4), 1,
            2e4);
        double bytes = 0;
        for (size_t j = 0; j < simulation->count; j++)
            bytes += simulation->packets[j].size;
        CHECK_CLOSE(bytes / 2e4, mean * factor, 0.01);
        CHECK_CLOSE((double)simulation->count / 2e4, simulation_predicted_rate(simulation), 0.01);
        simulation_free(simulation);
    }
}

TEST(many_copies_have_their_slots_at_random_phases)
{
    struct simulation *simulation =
        simulate(test_json("{'count':10000," IN_BYTES "'mean':500,'stddev':0}}"), 1, 2);
    CHECK_CLOSE(simulation_count_between(simulation, 0, SECOND / 10), 1000, 0.1);
    CHECK_EQUAL(simulation->count, 20000);
    simulation_free(simulation);
}
