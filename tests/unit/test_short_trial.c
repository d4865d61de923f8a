/* What trials leave open, and how their flows are spaced, on a simulated clock. */
#include "lab/trial/short_trial.h"
#include "measure/verdict.h"
#include "metering.h"
#include "simulation.h"

#define PACKETS 1000 /* in one second */

typedef nanos delay_of(nanos sent);

static double queued_with(delay_of *delay, uint32_t flows, double max_loss)
{
    struct meter *meter = meter_create("kernel", SECOND);
    for (uint32_t i = 0; i < PACKETS; i++) {
        nanos sent = i * MILLISECOND;
        deliver(meter,
                (struct stamp){.source = 1, .copy = i % flows, .sequence = i / flows, .sent = sent},
                sent + delay(sent));
    }
    struct sent_source sent = {.name = "a", .id = 1, .packets = PACKETS, .seconds = 1};
    struct received_stats *received =
        meter_report(meter, &(struct meter_query){.sent = &sent, .sent_count = 1});
    double share = short_trial_queued_beyond(received, max_loss);
    stats_free(received_rows, received);
    meter_free(meter);
    return share;
}

static nanos overloaded(nanos sent)
{
    return sent / 4;
}

static nanos overloaded_after_its_tokens(nanos sent)
{
    return nanos_max(sent - SECOND / 2, 0) / 2;
}

static nanos far_away(UNUSED nanos sent)
{
    return SECOND / 2;
}

static nanos stalled_at_the_end(nanos sent)
{
    return sent > 950 * MILLISECOND ? 1050 * MILLISECOND - sent : 0;
}

static nanos erratic(nanos sent)
{
    return sent > 997 * MILLISECOND ? 40 * MILLISECOND : sent / MILLISECOND * 17 % 41 * MILLISECOND;
}

TEST(a_growing_queue_holds_the_excess_of_the_load)
{
    CHECK_NEAR(queued_with(overloaded, 1, 0), 0.2, 0.005);
    CHECK_NEAR(queued_with(overloaded, 192, 0), 0.2, 0.005);
    CHECK_NEAR(queued_with(overloaded_after_its_tokens, 1, 0), 0.2, 0.005);
}

TEST(a_queue_breaks_only_a_limit_on_loss_that_is_below_its_share)
{
    CHECK(queued_with(overloaded, 1, 0.15) > 0);
    CHECK(queued_with(overloaded, 1, 0.25) == 0);
}

TEST(other_delays_are_no_growing_queue)
{
    CHECK(queued_with(far_away, 1, 0) == 0);
    CHECK(queued_with(stalled_at_the_end, 1, 0) == 0);
    CHECK(queued_with(erratic, 1, 0) == 0);
}

static double evidence_of(enum metric metric, double limit, uint64_t sent, uint64_t lost)
{
    struct received_stats received = {.packets = sent - lost, .lost = (double)lost};
    struct verdict *verdict = verdict_create();
    verdict_add(verdict, NULL, metric, limit, (double)lost / (double)sent);
    double evidence = short_trial_evidence(verdict, &received);
    stats_free(verdict_rows, verdict);
    return evidence;
}

TEST(a_pass_needs_more_packets_the_nearer_it_is_to_the_limit)
{
    /* 0.97 to the power of 152 is just under 1%. */
    CHECK(evidence_of(METRIC_LOSS, 0.02, 151, 0) < 1);
    CHECK(evidence_of(METRIC_LOSS, 0.02, 152, 0) > 1);
    CHECK(evidence_of(METRIC_LOSS, 0.02, 1000, 20) < 1);
    CHECK(evidence_of(METRIC_LOSS, 0.02, 2500, 50) > 1);
    CHECK(evidence_of(METRIC_LOSS, 0, 458, 0) < 1);
    CHECK(evidence_of(METRIC_LOSS, 0, 459, 0) > 1);
    CHECK(evidence_of(METRIC_LOSS, 0.9, 100, 0) > 1);
    CHECK(evidence_of(METRIC_LATENCY, 1, 99, 0) < 1);
    CHECK(evidence_of(METRIC_LATENCY, 1, 100, 0) >= 1);
}

TEST(a_failure_can_be_luck_only_where_some_loss_is_allowed)
{
    CHECK(evidence_of(METRIC_LOSS, 0.02, 46, 1) < 1);
    CHECK(evidence_of(METRIC_LOSS, 0.02, 46, 10) > 1);
    CHECK(evidence_of(METRIC_LOSS, 0.02, 46, 46) > 1);
    CHECK(evidence_of(METRIC_LOSS, 0, 46, 1) > 1);
}

TEST(staggered_copies_are_as_even_as_one)
{
    struct simulation *simulation =
        simulation_create(test_json("{'count': 200, 'arrivals': {'model': 'cbr', 'rate': 10}}"),
                          (struct simulation_options){.seed = 1, .staggers = true});
    simulation_run(simulation, 250 * MILLISECOND - MICROSECOND);
    CHECK_EQUAL(simulation->count, 500);
    for (size_t i = 1; i < simulation->count; i++)
        CHECK_NEAR(simulation->packets[i].time - simulation->packets[i - 1].time, 500e3, 1);
    simulation_free(simulation);
}

TEST(a_client_is_blamed_only_for_as_much_latency_as_it_can_have_added)
{
    struct check late = {.metric = "latency", .limit = 0.05, .value = 2};
    CHECK(check_is_late_by_client(&late, (struct behind_stats){3, 3}, 60));
    CHECK(check_is_late_by_client(&late, (struct behind_stats){30, 0.5}, 60));
    CHECK(!check_is_late_by_client(&late, (struct behind_stats){3, 0.5}, 60));
    CHECK(!check_is_late_by_client(&late, (struct behind_stats){1000, 0.04}, 3600));
}
