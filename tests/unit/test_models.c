/* Each model against its closed forms. */
#include "draws.h"

#define YEAR (SECOND * 86400 * 365)

TEST(cbr_at_line_rate_does_not_drift_by_a_nanosecond)
{
    const int64_t rate = 14880952;
    struct simulation *simulation =
        simulate(test_json("{'arrivals':{'model':'cbr','rate':%ld}}", rate), 1, 0.05);
    size_t misplaced = 0;
    for (size_t i = 0; i < simulation->count; i++)
        misplaced += simulation->packets[i].time != ((int64_t)i * SECOND + rate / 2) / rate;
    CHECK_EQUAL(simulation->count, 744048);
    CHECK_EQUAL(misplaced, 0);
    simulation_free(simulation);

    /* Marks add exactly, so a product stands for a year of them. */
    struct factor unit = factor_make(1, 0, NULL);
    CHECK_EQUAL(factor_time(&unit, work_between((double)rate) * rate * (YEAR / SECOND)), YEAR);
}

TEST(a_simulated_year_overflows_nothing)
{
    struct simulation *simulation = simulate(
        test_json("[{'name':'a','scale':100000,'arrivals':{'model':'cbr','interval':'360000000s'}},"
                  " {'name':'b','arrivals':{'model':'poisson','rate':0.001}},"
                  " {'name':'c','count':50,'arrivals':{'model':'poisson','rate':1e-30}},"
                  " {'name':'d','arrivals':{'model':'selfsimilar','rate':0.001,'hurst':0.99,'mean_"
                  "on':'1d','mean_off':'9d'}}]"),
        1, nanos_to_seconds(YEAR));
    size_t backwards = 0;
    for (size_t i = 1; i < simulation->count; i++)
        backwards += simulation->packets[i].time < simulation->packets[i - 1].time;
    CHECK_EQUAL(backwards, 0);
    CHECK_EQUAL(simulation->tallies[0].packets, 365 * 24);
    CHECK_CLOSE(simulation->tallies[1].packets, 31536, 0.02);
    CHECK_EQUAL(simulation->tallies[2].packets, 0);
    CHECK_CLOSE(simulation->tallies[3].packets, 31536, 0.6);
    simulation_free(simulation);
}

static double uniform_cdf(const void *width, double x)
{
    return fmin(fmax(x / *(const double *)width, 0), 1);
}

TEST(cbr_jitter_is_uniform_about_the_slot_and_does_not_add_up)
{
    struct simulation *simulation = simulate(
        test_json("{'arrivals':{'model':'cbr','interval':'1ms','phase':'500us','jitter':'300us'}}"),
        2, 20);
    struct draws offsets = draws_make(simulation->count);
    for (size_t i = 0; i < offsets.count; i++)
        offsets.values[i] =
            (double)(simulation->packets[i].time - (nanos)i * MILLISECOND - 200 * MICROSECOND);
    CHECK_EQUAL(simulation->count, 20000);
    CHECK_NEAR(draws_ks(offsets, uniform_cdf, &(double){6e5}), 0, 1.63);
    simulation_free(simulation);
}

TEST(cbr_copies_start_at_random_phases)
{
    struct simulation *simulation =
        simulate(test_json("{'count':5000,'arrivals':{'model':'cbr','rate':1}}"), 3, 1);
    struct draws phases = draws_make(simulation->count);
    for (size_t i = 0; i < phases.count; i++)
        phases.values[i] = (double)simulation->packets[i].time;
    CHECK_EQUAL(simulation->count, 5000);
    CHECK_NEAR(draws_ks(phases, uniform_cdf, &(double){1e9}), 0, 1.63);
    simulation_free(simulation);
}

static double exponential_cdf(const void *rate, double x)
{
    return -expm1(-x * *(const double *)rate);
}

TEST(poisson_gaps_are_independent_and_exponential)
{
    static const int counts[] = {1, 1000};
    for (size_t i = 0; i < LENGTH(counts); i++) {
        struct simulation *simulation =
            simulate(test_json("{'count':%d,'arrivals':{'model':'poisson','rate':%d}}", counts[i],
                               10000 / counts[i]),
                     4, 10);
        struct draws gaps = draws_of_gaps(simulation);
        CHECK_NEAR(draws_autocorrelation(gaps, 1), 0, 0.01);
        CHECK_NEAR(draws_ks(gaps, exponential_cdf, &(double){10000}), 0, 1.63);
        simulation_free(simulation);
    }
}

static double dispersion(const struct simulation *simulation, double bin, double seconds)
{
    struct draws counts = draws_of_counts(simulation, bin, seconds);
    return draws_variance(counts) / draws_mean(counts);
}

TEST(mmpp_has_its_exact_moments_and_correlation)
{
    struct simulation *simulation = simulate(
        test_json("{'arrivals':{'model':'mmpp','rates':[100,1000],'generator':[[-1,1],[4,-4]]}}"),
        5, 8000);
    struct draws gaps = draws_of_gaps(simulation);
    CHECK_CLOSE(simulation_predicted_rate(simulation), 280, 1e-12);
    CHECK_CLOSE(1 / draws_mean(gaps), 280, 0.025);
    CHECK_CLOSE(draws_scv(gaps), 3.556213, 0.025);
    CHECK_NEAR(draws_autocorrelation(gaps, 1), 0.354439, 0.006);
    CHECK_CLOSE(dispersion(simulation, 0.01, 8000), 5.552, 0.02);
    CHECK_CLOSE(dispersion(simulation, 0.1, 8000), 40.447, 0.03);
    CHECK_CLOSE(dispersion(simulation, 1, 8000), 149.364, 0.06);
    simulation_free(simulation);
}

TEST(mmpp_in_discrete_time_changes_state_only_between_slots)
{
    /* It cycles through its states, so one slot in three is busy, and busy slots are 3 apart. */
    struct simulation *simulation =
        simulate(test_json("{'arrivals':{'model':'mmpp','rates':[0,30000,0],'slot':'1ms','"
                           "transitions':[[0,1,0],[0,0,1],[1,0,0]]}}"),
                 6, 9);
    struct draws gaps = draws_of_gaps(simulation);
    size_t silences = 0;
    for (size_t i = 0; i < gaps.count; i++)
        silences += gaps.values[i] > 0.002 && gaps.values[i] < 0.003;
    CHECK_NEAR(silences, 3000, 1);
    CHECK_CLOSE(simulation->count, 90000, 0.01);
    simulation_free(simulation);

    /* Shares of 3/4 and 1/4, and a correlation of 0.6 from slot to slot. */
    simulation = simulate(test_json("{'arrivals':{'model':'mmpp','rates':[0,20000],'slot':'1ms','"
                                    "transitions':[[0.9,0.1],[0.3,0.7]]}}"),
                          7, 100);
    struct draws counts = draws_of_counts(simulation, 0.001, 100);
    CHECK_CLOSE(simulation_predicted_rate(simulation), 5000, 1e-12);
    CHECK_CLOSE(draws_mean(counts), 5, 0.03);
    CHECK_NEAR(draws_autocorrelation(counts, 3) / draws_autocorrelation(counts, 2), 0.6, 0.03);
    simulation_free(simulation);
}

TEST(onoff_keeps_its_mean_when_bursts_are_shorter_than_a_gap)
{
    struct simulation *simulation = simulate(
        test_json("{'arrivals':{'model':'onoff','rate':100,'on':'3ms','off':'7ms'}}"), 8, 100);
    CHECK_CLOSE(simulation_predicted_rate(simulation), 30, 1e-12);
    CHECK_NEAR(simulation->count, 3000, 1);
    simulation_free(simulation);
}

TEST(speech_has_the_activity_and_the_spurts_of_its_defaults)
{
    struct simulation *simulation =
        simulate(test_json("{'count':500,'arrivals':{'model':'speech'}}"), 9, 60);
    CHECK_NEAR(simulation_predicted_rate(simulation) / 500, 21.2742, 5e-5);
    CHECK_CLOSE(simulation->count, 500 * 60 * 21.2742, 0.021);
    nanos last[500] = {0};
    size_t wrong = 0;
    for (size_t i = 0; i < simulation->count; i++) {
        const struct packet *packet = &simulation->packets[i];
        nanos gap = packet->time - last[packet->copy];
        if (packet->sequence > 0)
            wrong += gap % (20 * MILLISECOND) != 0 ||
                     (packet->marker ? gap < 200 * MILLISECOND : gap != 20 * MILLISECOND);
        wrong += packet->size != 214 || (packet->sequence == 0 && !packet->marker);
        last[packet->copy] = packet->time;
    }
    CHECK_EQUAL(wrong, 0);
    simulation_free(simulation);
}

TEST(a_spurt_under_15_ms_counts_as_silence)
{
    struct simulation *simulation =
        simulate(test_json("{'arrivals':{'model':'speech','interval':'1ms','off':'10ms','on':{'"
                           "dist':'uniform','low':0,'high':'30ms'}}}"),
                 10, 200);
    size_t shortest = SIZE_MAX;
    for (size_t i = 1, begin = 0; i < simulation->count; i++) {
        if (!simulation->packets[i].marker)
            continue;
        shortest = begin > 0 && i - begin < shortest ? i - begin : shortest;
        begin = i;
    }
    CHECK_EQUAL(shortest, 15);
    CHECK_CLOSE(simulation_predicted_rate(simulation), 1000 * (22.5 / 2) / 25, 1e-9);
    CHECK_CLOSE(simulation->count, 200 * 450, 0.03);
    simulation_free(simulation);
}

/* A wrong start shows in the first moments, where a run has had no time to forget it. */
TEST(every_model_starts_in_its_steady_state)
{
    static const struct {
        const char *arrivals;
        int count;
        double seconds;
    } cases[] = {
        {"'speech'", 40000, 0.4},
        {"'speech','interval':'1ms','off':'10ms','on':{'dist':'uniform','low':0,'high':'30ms'}",
         40000, 0.016},
        {"'mmpp','rates':[10,100],'generator':[[-1,1],[4,-4]]", 40000, 0.4},
        {"'onoff','rate':50,'on':{'dist':'weibull','shape':0.5,'scale':0.1},'off':0.3", 40000, 0.4},
        {"'selfsimilar','rate':4000,'hurst':0.9", 1000, 0.1},
    };
    for (size_t i = 0; i < LENGTH(cases); i++) {
        struct simulation *simulation = simulate(
            test_json("{'count':%d,'arrivals':{'model':%s}}", cases[i].count, cases[i].arrivals),
            11, cases[i].seconds);
        struct draws counts = draws_of_counts(simulation, cases[i].seconds / 4, cases[i].seconds);
        for (size_t bin = 0; bin < counts.count; bin++)
            CHECK_CLOSE(counts.values[bin],
                        simulation_predicted_rate(simulation) * cases[i].seconds / 4, 0.025);
        simulation_free(simulation);
    }
}

/*
 * From the second differences of the counts at two scales, whose variance grows as scale^2H. The
 * mean of logarithms over many runs tames the heavy tails.
 */
static double estimate_hurst(double hurst)
{
    static const double scales[] = {1, 16};
    const int runs = 4;
    const double seconds = 512;
    double logarithms[2] = {0};
    for (int run = 0; run < runs; run++) {
        struct simulation *simulation =
            simulate(test_json("{'arrivals':{'model':'selfsimilar','rate':500,'sources':40,'hurst'"
                               ":%g,'mean_on':0.02,'mean_off':0.02}}",
                               hurst),
                     (uint64_t)run, seconds);
        for (size_t i = 0; i < LENGTH(scales); i++) {
            struct draws counts = draws_of_counts(simulation, scales[i], seconds);
            double energy = 0;
            for (size_t j = 1; j < counts.count; j++)
                energy +=
                    pow(counts.values[j] - counts.values[j - 1], 2) / (double)(counts.count - 1);
            logarithms[i] += log(energy) / runs;
        }
        simulation_free(simulation);
    }
    return (logarithms[1] - logarithms[0]) / log(scales[1] / scales[0]) / 2;
}

TEST(selfsimilar_shows_its_hurst_parameter)
{
    CHECK_NEAR(estimate_hurst(0.7), 0.7, 0.05);
    CHECK_NEAR(estimate_hurst(0.9), 0.9, 0.05);
}

TEST(a_bit_rate_counts_batches_and_true_sizes)
{
    struct simulation *simulation =
        simulate(test_json("{'size':'imix','batch':{'dist':'uniform','low':0,'high':6},'packet':{'"
                           "dst':'2001:db8::1'},'arrivals':{'model':'poisson','rate':'10Mbps'}}"),
                 12, 60);
    CHECK_CLOSE(8 * simulation_totals(simulation).bytes, 6e8, 0.015);
    simulation_free(simulation);
}
