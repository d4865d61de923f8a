#include "simulation.h"

#define MIX                                                                                        \
    "[{'name':'z','count':30,'size':'imix','arrivals':{'model':'poisson','rate':200}},"            \
    " {'name':'y','count':7,'batch':3,'arrivals':{'model':'cbr','rate':100,'phase':0}},"           \
    " {'name':'x','count':40,'arrivals':{'model':'speech'}},"                                      \
    " {'name':'w','count':2,'arrivals':{'model':'selfsimilar','rate':900,'sources':9}},"           \
    " {'name':'v','arrivals':{'model':'cbr','rate':100}}]"

static bool same_packet(const struct packet *a, const struct packet *b, nanos delay)
{
    return a->time + delay == b->time && a->copy == b->copy && a->sequence == b->sequence &&
           a->size == b->size && a->marker == b->marker &&
           strcmp(a->route->source_name, b->route->source_name) == 0;
}

TEST(ties_go_by_name_then_copy_then_sequence)
{
    struct simulation *simulation = simulate(test_json(MIX), 1, 2);
    size_t ties = 0;
    size_t wrong = 0;
    for (size_t i = 1; i < simulation->count; i++) {
        const struct packet *a = &simulation->packets[i - 1];
        const struct packet *b = &simulation->packets[i];
        int names = strcmp(a->route->source_name, b->route->source_name);
        ties += a->time == b->time;
        wrong += a->time > b->time ||
                 (a->time == b->time && (names                ? names > 0
                                         : a->copy != b->copy ? a->copy > b->copy
                                                              : a->sequence >= b->sequence));
    }
    CHECK(ties >= (size_t)200 * 21);
    CHECK_EQUAL(wrong, 0);
    simulation_free(simulation);
}

/* Whether the packets of three workers, merged, are those of one. */
static void check_shares(uint64_t limit)
{
    struct simulation *whole =
        simulation_create(test_json(MIX), (struct simulation_options){.seed = 2, .packets = limit});
    struct simulation *parts[3];
    size_t next[3] = {0};
    size_t wrong = 0;
    simulation_run(whole, 2 * SECOND);
    for (uint32_t i = 0; i < 3; i++) {
        parts[i] = simulation_create(
            test_json(MIX),
            (struct simulation_options){.seed = 2, .share = {i, 3}, .packets = limit});
        simulation_run(parts[i], 2 * SECOND);
    }
    for (size_t i = 0; i < whole->count; i++) {
        size_t part = whole->packets[i].copy % 3;
        wrong += next[part] == parts[part]->count ||
                 !same_packet(&whole->packets[i], &parts[part]->packets[next[part]++], 0);
    }
    CHECK(limit ? whole->count == limit : whole->count > 10000);
    CHECK_EQUAL(wrong, 0);
    CHECK_EQUAL(parts[0]->count + parts[1]->count + parts[2]->count, whole->count);
    simulation_free(whole);
    for (size_t i = 0; i < 3; i++)
        simulation_free(parts[i]);
}

TEST(workers_change_no_packet)
{
    check_shares(0);
    check_shares(5000);
}

TEST(the_clock_and_the_starting_time_change_no_packet)
{
    const nanos origin = 123456789012345;
    struct simulation *virtual = simulate(test_json(MIX), 3, 2);
    struct simulation *real = simulation_create(
        test_json(MIX), (struct simulation_options){.seed = 3, .by_clock = true, .origin = origin});
    simulation_run(real, origin + 2 * SECOND);
    CHECK_EQUAL(real->count, virtual->count);
    size_t wrong = 0;
    for (size_t i = 0; i < real->count && i < virtual->count; i++)
        wrong += !same_packet(&virtual->packets[i], &real->packets[i], origin) ||
                 real->sent_at[i] != real->packets[i].time;
    CHECK_EQUAL(wrong, 0);
    simulation_free(virtual);
    simulation_free(real);
}

TEST(a_source_keeps_to_its_start_and_its_limits)
{
    struct simulation *simulation = simulate(
        test_json("[{'start':1,'duration':2,'arrivals':{'model':'cbr','rate':1000}},"
                  " {'count':9,'batch':4,'packets':1001,'arrivals':{'model':'poisson','rate':50}},"
                  " {'packets':0,'arrivals':{'model':'cbr','rate':1}}]"),
        4, 100);
    CHECK_EQUAL(simulation->tallies[0].packets, 2000);
    CHECK_EQUAL(simulation->tallies[1].packets, 1001);
    CHECK_EQUAL(simulation->tallies[2].packets, 0);
    CHECK_EQUAL(simulation->packets[1001].time, SECOND);
    CHECK(!engine_has_streams(&simulation->pump.engine));
    simulation_free(simulation);
}

TEST(the_slots_of_ended_sources_are_used_again)
{
    const char *survivor = "{'name':'b','count':10,'arrivals':{'model':'poisson','rate':100}}";
    struct simulation *alone = simulate(test_json("%s", survivor), 5, 2);
    struct simulation *crowded = simulate(
        test_json("[{'name':'a','count':5000,'duration':1,'arrivals':{'model':'cbr','rate':1}},%s]",
                  survivor),
        5, 2);
    CHECK_EQUAL(crowded->pump.engine.scheduler.slot_count, 10);
    CHECK_EQUAL(crowded->tallies[1].packets, alone->count);
    CHECK(same_packet(&alone->packets[alone->count - 1], &crowded->packets[crowded->count - 1], 0));
    simulation_free(alone);
    simulation_free(crowded);
}

#define CROWD                                                                                      \
    "{'count':300000,'start':%s,'arrivals':{'model':'onoff','rate':1,"                             \
    "'on':{'dist':'exponential','mean':1},'off':{'dist':'exponential','mean':9}}}"

static size_t count_differences(const struct simulation *a, const struct simulation *b, nanos delay)
{
    size_t wrong = a->count != b->count || a->count < 1000;
    for (size_t i = 0; i < a->count && i < b->count; i++)
        wrong += !same_packet(&a->packets[i], &b->packets[i], delay);
    return wrong;
}

TEST(a_crowd_wakes_bit_by_bit_before_its_start_and_sends_the_same)
{
    struct simulation *at_once = simulate(test_json(CROWD, "0"), 6, 0.1);
    struct simulation *delayed = simulate(test_json(CROWD, "1"), 6, 0.99);
    CHECK(delayed->streams[0]->active > 0 && delayed->streams[0]->active < 200000);
    simulation_run(delayed, SECOND - 1);
    CHECK_EQUAL(delayed->streams[0]->active, 300000);
    CHECK_EQUAL(delayed->count, 0);
    simulation_run(delayed, SECOND + SECOND / 10);
    CHECK_EQUAL(count_differences(at_once, delayed, SECOND), 0);
    simulation_free(at_once);
    simulation_free(delayed);
}

TEST(a_rescale_while_a_crowd_wakes_is_like_one_before)
{
    struct simulation *runs[2];
    for (int is_late = 0; is_late < 2; is_late++) {
        runs[is_late] =
            simulation_create(test_json(CROWD, "1"), (struct simulation_options){.seed = 7});
        simulation_rescale(runs[is_late], is_late ? 990 * MILLISECOND : SECOND / 2, 280000, 2, 0);
        simulation_run(runs[is_late], SECOND + SECOND / 10);
    }
    CHECK_EQUAL(count_differences(runs[0], runs[1], 0), 0);
    simulation_free(runs[0]);
    simulation_free(runs[1]);
}
