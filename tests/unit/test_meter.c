#include "metering.h"

/* Of 1,000 packets, `missing` in the middle do not reach the meter. */
static json_t *through_port(uint32_t missing, int64_t drops)
{
    struct meter *meter = meter_create("kernel", SECOND);
    for (uint32_t i = 0; i < 1000; i++)
        if (i < 500 || i >= 500 + missing)
            deliver(meter, (struct stamp){1, 0, i, i * MILLISECOND}, (i + 1) * MILLISECOND);
    meter->ports[meter->port_count++] =
        (struct metered_port){"lab1", meter->stamped, meter->stamped_bytes, .drops = drops};
    json_t *report = report_of(meter, &(struct meter_query){.includes_others = true});
    meter_free(meter);
    return report;
}

TEST(a_port_answers_for_no_more_than_are_missing)
{
    static const struct {
        uint32_t missing;
        int drops, capture_drops, lost;
    } cases[] = {{0, 50, 0, 0}, {20, 50, 20, 0}, {80, 50, 50, 30}, {80, -1, 0, 80}};
    for (size_t i = 0; i < LENGTH(cases); i++) {
        json_t *report = through_port(cases[i].missing, cases[i].drops);
        const json_t *port = item_of(report, "ports", 0);
        CHECK_EQUAL(figure_number(report, "capture_drops"), cases[i].capture_drops);
        CHECK_EQUAL(figure_number(report, "lost"), cases[i].lost);
        CHECK_EQUAL(figure_number(port, "bytes"), 100 * (1000 - cases[i].missing));
        CHECK(cases[i].drops < 0 ? json_is_null(json_object_get(port, "drops"))
                                 : figure_number(port, "drops") == cases[i].drops);
        json_decref(report);
    }
}

TEST(a_limit_that_the_receivers_drops_could_have_broken_is_not_passed)
{
    json_t *report = through_port(80, 50);
    CHECK_CONTAINS(judged(report, "{'loss':0.08}"), "passed");
    CHECK_CONTAINS(judged(report, "{'loss':0.05}"), "receiver");
    CHECK_CONTAINS(judged(report, "{'loss':0.02}"), "failed");
    json_decref(report);
    report = through_port(0, 50);
    CHECK_CONTAINS(judged(report, "{'loss':0}"), "passed");
    json_decref(report);
}

TEST(a_packet_without_an_arrival_time_is_counted_but_not_timed)
{
    struct meter *meter = meter_create("hardware", SECOND);
    struct meter_query query = {.includes_others = true, .lists_intervals = true};
    deliver(meter, (struct stamp){1, 0, 0, 0}, MILLISECOND);
    for (uint32_t i = 0; i < 10; i++) {
        deliver(meter, (struct stamp){1, 0, i + 1, i * SECOND}, NEVER);
        deliver(meter, (struct stamp){2, 0, i, i * SECOND}, NEVER);
    }
    deliver(meter, (struct stamp){1, 0, 11, 10 * SECOND}, 10 * SECOND + MILLISECOND);
    json_t *report = report_of(meter, &query);
    const json_t *untimed = item_of(report, "sources", 1);
    CHECK_EQUAL(meter->stamped_bytes, 2200);
    CHECK_EQUAL(figure_number(report, "packets"), 22);
    CHECK_NEAR(figure_number(report, "latency.mean"), 0.001, 1e-12);
    CHECK_NEAR(figure_number(report, "latency.max"), 0.001, 1e-12);
    CHECK(figure_number(report, "jitter_max") == 0);
    CHECK_EQUAL(json_array_size(figure_find(report, "intervals")), 11);
    CHECK(!figure_find(untimed, "latency.p99") && !figure_find(untimed, "jitter"));
    CHECK_CONTAINS(judged(untimed, "{'latency':1}"), "failed");
    CHECK_CONTAINS(judged(untimed, "{'jitter':1}"), "failed");
    json_decref(report);
    meter_free(meter);
}

TEST(an_outage_that_may_be_the_receivers_own_is_neither_blamed_nor_passed)
{
    json_t *report = through_port(40, 50);
    CHECK(!figure_find(report, "longest_outage") && !item_of(report, "outages", 0));
    CHECK_CONTAINS(judged(report, "{'outage':'10ms'}"), "receiver");
    CHECK_CONTAINS(judged(report, "{'outage':'41ms'}"), "passed");
    CHECK_CONTAINS(judged(report, "{'rate':990}"), "receiver");
    json_decref(report);
    report = through_port(300, 5);
    CHECK_CONTAINS(judged(report, "{'outage':'10ms'}"), "failed");
    json_decref(report);
}

static void check_totals(struct meter *meter, int packets, int lost)
{
    json_t *report = report_of(meter, &(struct meter_query){.includes_others = true});
    CHECK_EQUAL(figure_number(report, "packets"), packets);
    CHECK_EQUAL(figure_number(report, "lost"), lost);
    CHECK_EQUAL(json_array_size(figure_find(report, "sources")), 0);
    json_decref(report);
}

TEST(packets_in_flight_at_a_restart_are_not_lost_and_leave_nothing_behind)
{
    struct meter *meter = meter_create("kernel", SECOND);
    for (uint32_t id = 0; id < 3000; id++) {
        deliver(meter, (struct stamp){id, 0, 0, id * MILLISECOND}, id * MILLISECOND);
        meter_retire(
            meter,
            (struct sent_source){.id = id, .packets = 3, .is_running = true, .in_flight = 64}, NULL,
            SECOND);
        meter_expire(meter, 0);
        deliver(meter, (struct stamp){id, 0, 1, id * MILLISECOND}, id * MILLISECOND);
    }
    CHECK(meter->source_count <= 1024);
    meter_expire(meter, SECOND);
    check_totals(meter, 6000, 3000);
    for (uint32_t id = 0; id < 3000; id++)
        deliver(meter, (struct stamp){id, 0, 2, id * MILLISECOND}, 10 * SECOND);
    check_totals(meter, 9000, 0);
    CHECK_EQUAL(meter->source_count, 0);
    meter_free(meter);
}

static double rate_with_late_packets(uint32_t first_late, uint32_t count)
{
    struct meter *meter = meter_create("kernel", SECOND);
    for (int is_late = 0; is_late < 2; is_late++)
        for (uint32_t i = 0; i < 1000; i++)
            if ((i >= first_late && i < first_late + count) == is_late)
                deliver(meter, (struct stamp){1, 0, i, i * MILLISECOND},
                        i * MILLISECOND + is_late * SECOND);
    struct sent_source sent = {"web", 1, .packets = 1000, .seconds = 1};
    json_t *report = report_of(meter, &(struct meter_query){&sent, 1, .seconds = 1});
    double pps = figure_number(report, "pps");
    json_decref(report);
    meter_free(meter);
    return pps;
}

TEST(a_backlog_lowers_the_rate_and_one_late_packet_does_not)
{
    CHECK_NEAR(rate_with_late_packets(500, 500), 500, 1);
    CHECK_NEAR(rate_with_late_packets(900, 1), 1000, 1e-6);
    CHECK_NEAR(rate_with_late_packets(999, 1), 1000, 1e-6);
}

TEST(only_what_one_queue_reorders_counts_as_reordered)
{
    static const uint32_t sequences[] = {0, 1, 3, 2, 4};
    for (uint8_t late_queue = 0; late_queue < 2; late_queue++) {
        struct meter *meter = meter_create("kernel", SECOND);
        for (size_t i = 0; i < LENGTH(sequences); i++) {
            meter->arrival_queue = sequences[i] == 2 ? late_queue : 0;
            deliver(meter, (struct stamp){1, 0, sequences[i], sequences[i] * MILLISECOND},
                    (nanos)(i + 9) * MILLISECOND);
        }
        struct received_stats *received =
            meter_report(meter, &(struct meter_query){.includes_others = true});
        CHECK_EQUAL(received->reordered, late_queue == 0);
        CHECK(received->lost == 0);
        stats_free(received_rows, received);
        meter_free(meter);
    }
}
