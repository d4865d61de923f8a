/* A clear and a restart, at made-up times. */
#include <stdlib.h>

#include "metering.h"
#include "runtime/runtime_private.h"

#define ID 7

static void deliver_range(struct meter *meter, uint32_t first, uint32_t end, nanos latency)
{
    for (uint32_t i = first; i < end; i++)
        deliver(meter, (struct stamp){ID, 0, i, i % 100 * MILLISECOND},
                i % 100 * MILLISECOND + latency);
}

TEST(a_clear_parts_packets_by_their_numbers_even_across_a_wrap)
{
    static const uint32_t firsts[] = {20, UINT32_MAX - 2};
    for (size_t i = 0; i < LENGTH(firsts); i++) {
        uint32_t first = firsts[i];
        struct meter *meter = meter_create("kernel", SECOND);
        struct expected_source expected = {ID, .log = send_log_create(16)};
        struct clearing clearing = {must_allocate(1, sizeof(counter)), .flows = 1};
        deliver_range(meter, first - 20, first - 10, 9 * MILLISECOND);
        counter_set(clearing.first_numbers, NUMBER_UNKNOWN);
        CHECK(meter_clear_source(meter, &expected, clearing));
        deliver_range(meter, first - 10, first - 5, 9 * MILLISECOND);
        counter_set(clearing.first_numbers, first);
        for (uint32_t later = 1; later < 10; later++) /* the first after the clear is lost */
            deliver(meter, (struct stamp){ID, 0, first + later, SECOND + later}, 2 * SECOND);
        deliver_range(meter, first - 5, first, 9 * MILLISECOND);
        struct sent_source sent = {"a", ID, .packets = 10};
        json_t *report = report_of(meter, &(struct meter_query){&sent, .sent_count = 1});
        CHECK(figure_number(report, "packets") == 9 && figure_number(report, "lost") == 1);
        CHECK(figure_number(report, "reordered") == 0);
        CHECK(figure_number(report, "latency.min") > 0.9);
        json_decref(report);
        send_log_release(expected.log);
        meter_free(meter);
    }
}

static void retire_first(void *meter)
{
    if (!((struct meter *)meter)->retired)
        meter_retire(meter, (struct sent_source){"a", .packets = 1}, NULL, 0);
    meter_expire(meter, NEVER);
}

TEST(a_source_that_is_retired_during_a_report_counts_once)
{
    static struct sent_source sent[1000];
    struct meter *meter = meter_create("kernel", SECOND);
    for (uint32_t id = 0; id < LENGTH(sent); id++) {
        sent[id] = (struct sent_source){"a", id, .packets = 1};
        deliver(meter, (struct stamp){.source = id}, MILLISECOND);
    }
    json_t *report =
        report_of(meter, &(struct meter_query){sent, LENGTH(sent), .includes_others = true,
                                               .pause = retire_first, .context = meter});
    CHECK(meter->retired != NULL && figure_number(report, "packets") == 1000);
    json_decref(report);
    meter_free(meter);
}

static bool has_left(double now, double start, double duration)
{
    json_t *keys = restore_time_left(
        test_json("{'source':{'start':'10s','duration':100},'starts_at':1010,'ends_at':1110}").json,
        now);
    bool is_so = keys ? json_number_value(json_object_get(keys, "start")) == start &&
                            figure_number(keys, "duration") == duration
                      : duration == 0;
    json_decref(keys);
    return is_so;
}

TEST(a_restored_source_keeps_its_dates)
{
    CHECK(has_left(1004, 6, 100));
    CHECK(has_left(1050, 0, 60));
    CHECK(has_left(1110, 0, 0));
    CHECK(has_left(5, 10, 100)); /* the clock was set back */
}

TEST(a_histogram_gives_what_came_after_a_copy_of_it)
{
    static struct histogram all, earlier;
    histogram_record(&all, SECOND);
    histogram_merge(&earlier, &all);
    histogram_record(&all, MILLISECOND);
    histogram_subtract(&all, &earlier);
    CHECK(llabs(histogram_quantile(&all, 1) - MILLISECOND) < MILLISECOND / 50);
}

static struct outcomes so_far;

static void count_so_far(UNUSED const struct source *source, struct outcomes *sum)
{
    outcomes_add(sum, &so_far);
}

static void restart_peak(UNUSED struct source *source)
{
    so_far.peak_open = 3;
}

TEST(connections_that_are_open_at_a_clear_count_as_attempted_after_it)
{
    static const struct source_kind kind = {.count_outcomes = count_so_far,
                                            .restart_peak = restart_peak};
    struct source plan = {.kind = &kind};
    struct live_source source = {.plan = &plan, .has_outcomes = true};
    so_far.attempted = so_far.established = 10;
    so_far.completed = 6;
    so_far.failures[FAILURE_RESET] = 1;
    so_far.peak_open = 9;
    outcomes_clear(&source);
    so_far.attempted = so_far.established = 12;
    so_far.completed = 10;
    outcomes_note_end(&source, SECOND);
    const struct outcomes *since = source.outcomes;
    CHECK(since->attempted == 5 && since->established == 5 && since->completed == 4);
    CHECK(since->failures[FAILURE_RESET] == 0 && since->peak_open == 3);
    outcomes_free(source.outcomes);
}
