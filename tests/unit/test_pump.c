/* Lateness, on a clock that stalls. */
#include "simulation.h"

static struct simulation *begin(const char *sources)
{
    return simulation_create(test_json("%s", sources),
                             (struct simulation_options){.seed = 1, .by_clock = true});
}

#define STEADY "{'arrivals':{'model':'cbr','rate':1000}}"

TEST(a_short_stall_is_caught_up)
{
    struct simulation *simulation = begin(STEADY);
    simulation_run(simulation, SECOND);
    simulation->now = SECOND + 80 * MILLISECOND;
    simulation_run(simulation, 2 * SECOND);
    CHECK_EQUAL(simulation->count, 2000);
    CHECK_EQUAL(histogram_quantile(&simulation->pump.lateness, 1), 80 * MILLISECOND);
    CHECK_EQUAL(histogram_quantile(&simulation->pump.lateness, 0.5), 0);
    simulation_free(simulation);
}

TEST(a_long_stall_is_caught_up_only_to_the_limit)
{
    struct simulation *simulation = begin(STEADY);
    simulation_run(simulation, SECOND);
    simulation->now = 61 * SECOND;
    simulation_run(simulation, 62 * SECOND);
    struct totals totals = simulation_totals(simulation);
    CHECK_EQUAL(totals.skipped, 59900);
    CHECK_EQUAL(totals_scheduled(&totals), 62000);
    CHECK_EQUAL(simulation->packets[1000].time, 60900 * MILLISECOND);
    CHECK_EQUAL(simulation->packets[1000].sequence, 1000);
    CHECK_EQUAL(simulation->pump.delays[DELAY_STALL], 60 * SECOND);
    simulation_free(simulation);
}

TEST(skipping_changes_no_other_packet)
{
    const char *source = "{'count':3,'size':{'dist':'uniform','low':60,'high':1500},'batch':{'dist'"
                         ":'uniform','low':0,'high':4},'arrivals':{'model':'poisson','rate':300}}";
    struct simulation *calm = simulate(test_json("%s", source), 1, 3);
    struct simulation *stalled = begin(source);
    stalled->now = 2 * SECOND;
    simulation_run(stalled, 3 * SECOND);
    size_t skipped = simulation_totals(stalled).skipped;
    size_t wrong = 0;
    CHECK(skipped > 3000);
    CHECK_EQUAL(skipped + stalled->count, calm->count);
    for (size_t i = 0; i < stalled->count && skipped + i < calm->count; i++)
        wrong += stalled->packets[i].time != calm->packets[skipped + i].time ||
                 stalled->packets[i].size != calm->packets[skipped + i].size;
    CHECK_EQUAL(wrong, 0);
    simulation_free(calm);
    simulation_free(stalled);
}

TEST(a_slow_output_sends_all_that_it_can_and_is_named)
{
    struct simulation *simulation = begin("{'arrivals':{'model':'cbr','rate':100000}}");
    simulation->send_cost = 50 * MICROSECOND;
    simulation_run(simulation, 2 * SECOND);
    struct totals totals = simulation_totals(simulation);
    CHECK_EQUAL(totals_scheduled(&totals), 200000);
    CHECK_CLOSE(totals.packets, 2.1 * 20000, 0.01);
    CHECK(simulation->pump.delays[DELAY_SENDING] > 2 * SECOND);
    simulation_free(simulation);
}

TEST(more_than_can_be_drawn_is_leapt_over_and_spares_the_neighbours)
{
    struct simulation *simulation =
        begin("[{'name':'a','arrivals':{'model':'poisson','rate':'1Gpps'}},{'name':'b','arrivals':{"
              "'model':'cbr','rate':10}}]");
    simulation->read_cost = 100 * MICROSECOND;
    simulation_run(simulation, 2 * SECOND);
    struct totals flood = {0};
    struct totals quiet = {0};
    totals_add_tally(&flood, &simulation->tallies[0]);
    totals_add_tally(&quiet, &simulation->tallies[1]);
    CHECK(simulation->now < 2200 * MILLISECOND);
    CHECK(flood.packets > 100000 && simulation->pump.has_estimated);
    CHECK_CLOSE(totals_scheduled(&flood), 2e9, 1e-4);
    CHECK_EQUAL(totals_scheduled(&quiet), 20);
    simulation_free(simulation);
}

TEST(a_command_gets_through_after_the_load_jumps)
{
    struct simulation *simulation = begin("{'arrivals':{'model':'poisson','rate':1000}}");
    struct engine *engine = &simulation->pump.engine;
    simulation_rescale(simulation, SECOND, 1000, 1e6, 0);
    simulation->now = SECOND;
    pump_step(&simulation->pump, SECOND, NEVER);
    nanos at = engine_earliest_change(engine);
    CHECK(at > SECOND + 100 * MICROSECOND);
    for (int step = 0; step < 200 && engine_next(engine) < at; step++)
        pump_step(&simulation->pump, simulation->now += MILLISECOND, at);
    CHECK(engine_next(engine) >= at);
    struct totals totals = simulation_totals(simulation);
    CHECK_CLOSE(totals_scheduled(&totals), 1e12 * nanos_to_seconds(at - SECOND), 1e-3);
    simulation_free(simulation);
}

TEST(a_queue_that_stays_full_drops_and_skips_nothing)
{
    struct simulation *simulation = begin(STEADY);
    simulation->port_room = 300;
    simulation_run(simulation, SECOND);
    struct totals totals = simulation_totals(simulation);
    CHECK_EQUAL(totals.packets, 300);
    CHECK_EQUAL(totals.dropped, 700);
    CHECK_EQUAL(simulation->port.refused[REFUSAL_QUEUE_FULL], 700);
    CHECK(simulation->now < 1100 * MILLISECOND);
    simulation_free(simulation);
}

TEST(a_missing_carrier_is_not_waited_for)
{
    struct simulation *simulation = begin(STEADY);
    simulation->port_room = 0;
    simulation->block_reason = REFUSAL_NO_CARRIER;
    simulation_run(simulation, SECOND);
    CHECK_EQUAL(simulation->port.refused[REFUSAL_NO_CARRIER], 1000);
    CHECK_EQUAL(simulation->pump.sender.waited, 0);
    simulation_free(simulation);
}
