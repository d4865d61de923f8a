/* Profiles and channels. */
#include "draws.h"

TEST(a_ramp_from_zero_and_back_is_exact)
{
    struct simulation *simulation =
        simulate(test_json("{'arrivals':{'model':'cbr','rate':100},'profile':{'shape':'linear','"
                           "points':[[1,0],[11,4],[12,0]]}}"),
                 1, 1e6);
    CHECK_NEAR(simulation->count, 2200, 1);
    for (size_t i = 0; i < 2000; i += 37)
        CHECK_NEAR(simulation->packets[i].time, 1e9 * (1 + sqrt((double)i / 20)), 1);
    simulation_free(simulation);
}

TEST(a_factor_raises_the_load_and_leaves_the_day_its_length)
{
    struct simulation *simulation =
        simulate(test_json("{'scale':3,'arrivals':{'model':'cbr','interval':'1h'},'profile':{'"
                           "period':'24h','points':[['8h',2],['18h',0]]}}"),
                 1, 365 * 86400);
    size_t at_night = 0;
    for (size_t i = 0; i < simulation->count; i++) {
        nanos of_day = simulation->packets[i].time % (86400 * SECOND);
        at_night += of_day < 8 * 3600 * SECOND || of_day > 18 * 3600 * SECOND;
    }
    CHECK_NEAR(simulation->count, 365 * 60, 1);
    CHECK_EQUAL(at_night, 0);
    CHECK_CLOSE(simulation_predicted_rate(simulation), 60.0 / 86400, 1e-12);
    simulation_free(simulation);
}

TEST(a_rescales_ramp_multiplies_a_cycle)
{
    struct simulation *simulation =
        simulation_create(test_json("{'arrivals':{'model':'cbr','rate':1000},'profile':{'shape':'"
                                    "linear','period':2,'points':[[0.5,0],[1.5,2]]}}"),
                          (struct simulation_options){0});
    simulation_rescale(simulation, 3 * SECOND, 1, 3, 5 * SECOND);
    simulation_run(simulation, 10 * SECOND);
    double expected = 0;
    for (int step = 0; step < 100000; step++) {
        double t = (step + 0.5) / 1e4;
        expected += 0.1 * 2 * fabs(fmod(t + 0.5, 2) - 1) * (1 + 0.4 * fmin(fmax(t - 3, 0), 5));
        if (step % 7000 == 0)
            CHECK_NEAR(simulation_count_between(simulation, 0, (step + 1) * 100 * MICROSECOND),
                       expected, 1.1);
    }
    simulation_free(simulation);
}

TEST(a_profile_on_speech_moves_the_number_of_calls)
{
    struct simulation *simulation =
        simulate(test_json("{'count':10,'arrivals':{'model':'speech','on':1e4,'off':0},'profile':{'"
                           "shape':'linear','period':20,'points':[[0,0],[10,3]]}}"),
                 1, 40);
    CHECK_CLOSE(simulation->count, 40 * 15 * 50, 0.005);
    CHECK_CLOSE(simulation_count_between(simulation, 29 * SECOND, 31 * SECOND), 2 * 28.5 * 50,
                0.01);
    simulation_free(simulation);
}

TEST(channels_drop_numbered_packets_and_move_no_other)
{
    static const struct {
        const char *errors;
        double loss, burst;
    } cases[] = {
        {"'bernoulli','loss':'10%'", 0.1, 1 / 0.9},
        {"'gilbert','to_bad':0.01,'to_good':0.19", 0.05, 1 / 0.19},
    };
    struct simulation *clean =
        simulate(test_json("{'arrivals':{'model':'poisson','rate':1e4}}"), 1, 30);
    for (size_t i = 0; i < LENGTH(cases); i++) {
        struct simulation *lossy =
            simulate(test_json("{'arrivals':{'model':'poisson','rate':1e4},'errors':{'model':%s}}",
                               cases[i].errors),
                     1, 30);
        struct totals totals = simulation_totals(lossy);
        size_t moved = 0;
        size_t bursts = 0;
        for (size_t j = 1; j < lossy->count; j++) {
            moved += clean->packets[lossy->packets[j].sequence].time != lossy->packets[j].time;
            bursts += lossy->packets[j].sequence != lossy->packets[j - 1].sequence + 1;
        }
        CHECK_EQUAL(totals_scheduled(&totals), clean->count);
        CHECK_EQUAL(moved, 0);
        CHECK_CLOSE(totals.impaired, cases[i].loss * (double)clean->count, 0.06);
        CHECK_CLOSE((double)totals.impaired / (double)bursts, cases[i].burst, 0.05);
        simulation_free(lossy);
    }
    simulation_free(clean);
}
