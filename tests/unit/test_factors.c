#include "draws.h"

static struct simulation *begin(const char *source)
{
    return simulation_create(test_json("%s", source), (struct simulation_options){.seed = 1});
}

TEST(a_factor_takes_effect_in_the_middle_of_a_gap)
{
    struct simulation *simulation = begin("{'arrivals':{'model':'cbr','interval':'100s'}}");
    simulation_rescale(simulation, 40 * SECOND, 1, 0, 0);
    simulation_rescale(simulation, 500 * SECOND, 1, 10, 0);
    simulation_run(simulation, 520 * SECOND);
    CHECK_EQUAL(simulation->count, 3);
    CHECK_EQUAL(simulation->packets[1].time, 506 * SECOND);
    CHECK_EQUAL(simulation->packets[2].time, 516 * SECOND);
    CHECK_EQUAL(simulation->packets[2].sequence, 2);
    simulation_free(simulation);
}

TEST(a_ramp_from_zero_is_integrated_exactly)
{
    struct simulation *simulation = begin("{'arrivals':{'model':'cbr','rate':100,'phase':'10ms'}}");
    simulation_rescale(simulation, 0, 1, 0, 0);
    simulation_rescale(simulation, SECOND, 1, 4, 10 * SECOND);
    simulation_rescale(simulation, 6 * SECOND, 1, 4, 10 * SECOND); /* a repeat changes nothing */
    simulation_rescale(simulation, 12 * SECOND, 1, 0, 2 * SECOND);
    simulation_run(simulation, 100 * SECOND);
    CHECK_NEAR(simulation->count, 2000 + 400 + 400, 1);
    /* By time t of the ramp, 20 t^2 packets have left. */
    for (size_t i = 0; i < 2000; i += 37)
        CHECK_NEAR(simulation->packets[i].time, 1e9 * (1 + sqrt((double)(i + 1) / 20)), 1);
    simulation_free(simulation);
}

TEST(frequent_rescales_do_not_bias_the_rate)
{
    static const char *const sources[] = {
        "{'count':20,'arrivals':{'model':'cbr','rate':10}}",
        "{'count':20,'arrivals':{'model':'poisson','rate':10}}",
        "{'count':20,'arrivals':{'model':'onoff','rate':20,'on':0.07,'off':0.07}}",
        "{'count':20,'arrivals':{'model':'mmpp','rates':[0,20],'generator':[[-30,30],[30,-30]]}}",
    };
    for (size_t i = 0; i < LENGTH(sources); i++) {
        struct simulation *simulation = begin(sources[i]);
        for (nanos step = 0; step <= 10000; step++)
            simulation_rescale(simulation, step * 13 * MILLISECOND, 20, step % 2 ? 3 : 1, 0);
        CHECK_CLOSE(simulation->count, 130 * 200 * 2, 0.015);
        simulation_free(simulation);
    }
}

TEST(a_factor_leaves_periods_and_states_their_lengths)
{
    static const char *const models[] = {
        "'onoff','rate':5000,'on':{'dist':'exponential','mean':0.1},'off':{'dist':'exponential','"
        "mean':0.1}",
        "'mmpp','rates':[0,5000],'generator':[[-10,10],[10,-10]]",
    };
    for (size_t i = 0; i < LENGTH(models); i++) {
        struct simulation *plain =
            simulate(test_json("{'arrivals':{'model':%s}}", models[i]), 2, 10);
        struct simulation *tripled =
            simulate(test_json("{'scale':3,'arrivals':{'model':%s}}", models[i]), 2, 10);
        struct draws before = draws_of_counts(plain, 0.1, 10);
        struct draws after = draws_of_counts(tripled, 0.1, 10);
        for (size_t bin = 0; bin < before.count; bin++)
            CHECK_NEAR(after.values[bin], 3 * before.values[bin],
                       15 * sqrt(before.values[bin] + 1));
        simulation_free(plain);
        simulation_free(tripled);
    }
}

TEST(a_factor_on_speech_changes_the_number_of_calls)
{
    struct simulation *simulation =
        begin("{'count':3,'arrivals':{'model':'speech','on':1000,'off':0}}");
    simulation_rescale(simulation, SECOND, 3, 2.5, 0);
    simulation_rescale(simulation, 2 * SECOND, 3, 0.4, 0);
    simulation_run(simulation, 3 * SECOND);
    CHECK_EQUAL(simulation_count_between(simulation, 0, SECOND), 3 * 50);
    CHECK_EQUAL(simulation_count_between(simulation, SECOND, 2 * SECOND), 8 * 50);
    CHECK_EQUAL(simulation_count_between(simulation, 2 * SECOND, 3 * SECOND), 1 * 50);
    simulation_free(simulation);
}

TEST(a_new_count_leaves_the_other_copies_and_every_sequence_alone)
{
    const char *source = "{'count':4,'arrivals':{'model':'poisson','rate':100}}";
    struct simulation *plain = simulate(test_json("%s", source), 1, 8);
    struct simulation *changed = begin(source);
    simulation_rescale(changed, SECOND, 9, 1, 0);
    simulation_rescale(changed, 2 * SECOND, 2, 1, 0);
    simulation_rescale(changed, 3 * SECOND, 20, 1, 4 * SECOND);
    simulation_run(changed, 8 * SECOND);

    uint64_t next[20] = {0};
    size_t wrong = 0;
    for (size_t i = 0, j = 0; i < changed->count; i++) {
        const struct packet *packet = &changed->packets[i];
        wrong += packet->sequence != next[packet->copy]++;
        while (packet->copy < 2 && plain->packets[j].copy >= 2)
            j++;
        wrong += packet->copy < 2 && plain->packets[j++].time != packet->time;
    }
    CHECK_EQUAL(wrong, 0);
    CHECK_CLOSE(simulation_count_between(changed, 2 * SECOND, 3 * SECOND), 200, 0.2);
    CHECK_CLOSE(simulation_count_between(changed, 3 * SECOND, 7 * SECOND), 4 * 1100, 0.05);
    CHECK_CLOSE(simulation_count_between(changed, 7 * SECOND, 8 * SECOND), 2000, 0.07);
    simulation_free(plain);
    simulation_free(changed);
}

TEST(resuming_sends_no_backlog)
{
    const char *source =
        "{'count':5,'arrivals':{'model':'mmpp','rates':[50,500],'generator':[[-3,3],[3,-3]]}}";
    struct simulation *plain = simulate(test_json("%s", source), 1, 2);
    struct simulation *paused = begin(source);
    simulation_run(paused, SECOND);
    engine_pause(&paused->pump.engine, paused->streams[0], true, SECOND);
    simulation_run(paused, 61 * SECOND);
    engine_pause(&paused->pump.engine, paused->streams[0], false, 61 * SECOND);
    simulation_run(paused, 62 * SECOND);
    CHECK_EQUAL(paused->count, plain->count);
    size_t moved = 0;
    for (size_t i = 0; i < plain->count && i < paused->count; i++)
        moved += paused->packets[i].time !=
                 plain->packets[i].time + (plain->packets[i].time < SECOND ? 0 : 60 * SECOND);
    CHECK_EQUAL(moved, 0);
    simulation_free(plain);
    simulation_free(paused);
}
