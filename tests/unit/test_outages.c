/* Outages, from a sender and a device that are both simulated. */
#include <stdlib.h>

#include "metering.h"
#include "util/memory.h"
#include "util/random.h"

#define MS MILLISECOND
#define MOST_PACKETS 400000

struct lab {
    uint32_t copies;
    nanos gap, length;      /* of all copies together */
    nanos on, off;          /* where it has idle periods */
    nanos cut_from, cut_to; /* the device's */
    uint32_t cut_every;     /* only one copy in this many is cut off; 0 for all */
    nanos drop_from, drop_to;
    bool is_link_down; /* and that is why it drops */
    nanos paused_at;   /* the start of the idle period that is a pause */
    double loss;       /* at random, besides */
    nanos jitter;      /* of the delay, which reorders */
    bool is_poisson;   /* and each packet is of any copy */
    bool has_no_log;   /* as for recv */
    bool takes_turns;  /* the copies send in spurts, a few at a time */
    uint32_t lanes;    /* the threads that take turns to send each copy, or 0 */
    bool is_running;
    int64_t cut; /* the packets that were lost in all */
};

struct flight {
    struct stamp stamp;
    nanos arrival;
};

static int by_arrival(const void *one, const void *other)
{
    const struct flight *a = one, *b = other;
    return (a->arrival > b->arrival) - (a->arrival < b->arrival);
}

static bool is_cut(const struct lab *lab, struct stamp stamp)
{
    return stamp.sent >= lab->cut_from && stamp.sent < lab->cut_to &&
           (!lab->cut_every || stamp.copy / (lab->lanes ? lab->lanes : 1) % lab->cut_every == 0);
}

static size_t send_all(struct lab *lab, struct send_log *log, struct sent_source *sent,
                       struct flight *flights)
{
    struct random random = random_stream(1);
    size_t count = 0;
    uint32_t turn = 0;
    for (nanos time = 0; time < lab->length;
         time += lab->is_poisson ? (nanos)(-log1p(-random_uniform(&random)) * (double)lab->gap)
                                 : lab->gap) {
        if (lab->paused_at && time == lab->paused_at)
            send_log_pause(log);
        if (lab->off && time % (lab->on + lab->off) >= lab->on)
            continue;
        uint32_t copy = lab->is_poisson ? (uint32_t)(random_uniform(&random) * lab->copies)
                                        : turn++ % lab->copies;
        if (lab->takes_turns)
            copy = (uint32_t)(turn % 20 + (time + turn % 20 * 10 * MS) / (200 * MS) * 20) %
                   lab->copies;
        if (lab->lanes)
            copy = copy * lab->lanes +
                   ((turn - 1) / lab->copies / TURN_PACKETS + lab->lanes * lab->copies - copy) %
                       lab->lanes;
        struct stamp stamp = {1, copy, (uint32_t)sent->numbered[copy]++, time};
        bool is_dropped = time >= lab->drop_from && time < lab->drop_to;
        bool is_own = is_dropped && !lab->is_link_down;
        send_log_add(log,
                     &(struct send_batch){ZERO, time, time + 500, !is_own, is_own, time, time, 0});
        sent->link_down += is_dropped && !is_own;
        *(is_dropped ? &sent->dropped : &sent->packets) += 1;
        bool is_lost = is_cut(lab, stamp) || random_uniform(&random) < lab->loss;
        lab->cut += is_lost && !is_dropped;
        if (!is_lost && !is_dropped)
            flights[count++] = (struct flight){
                stamp, time + MS + (nanos)(random_uniform(&random) * (double)lab->jitter)};
    }
    return count;
}

static json_t *measure(struct lab *lab)
{
    lab->copies = lab->copies ? lab->copies : 1;
    lab->gap = lab->gap ? lab->gap : MS;
    lab->length = lab->length ? lab->length : 3 * SECOND;
    struct meter *meter = meter_create("kernel", 100 * MS);
    struct send_log *log = send_log_create(512);
    struct flight *flights = must_allocate(MOST_PACKETS, sizeof *flights);
    size_t flows = (size_t)lab->copies * (lab->lanes ? lab->lanes : 1);
    struct sent_source sent = {"web",
                               1,
                               .numbered = must_allocate(flows, sizeof(uint64_t)),
                               .copies = flows,
                               .flows = flows,
                               .seconds = nanos_to_seconds(lab->length)};
    if (!lab->has_no_log)
        meter_expect(meter, &(struct expected_source){
                                1, log, .split = {lab->lanes, lab->lanes ? lab->copies : 0, 1}});
    size_t count = send_all(lab, log, &sent, flights);
    qsort(flights, count, sizeof *flights, by_arrival);
    for (size_t i = 0; i < count; i++)
        deliver(meter, flights[i].stamp, flights[i].arrival);
    if (lab->is_running) {
        sent.copies = 0;
        sent.is_running = true;
        sent.settled = lab->length - LONGEST_FLIGHT;
        sent.in_flight = send_log_sent_since(log, sent.settled, sent.packets);
    } else {
        send_log_end(log, lab->length);
    }
    json_t *report =
        report_of(meter, &(struct meter_query){&sent, !lab->has_no_log, .includes_others = true,
                                               .lists_intervals = true});
    send_log_release(log);
    meter_free(meter);
    free(sent.numbered);
    free(flights);
    return report;
}

static void check_one_outage(struct lab lab, double start, double duration, double within)
{
    json_t *report = measure(&lab);
    const json_t *holders[] = {report, item_of(report, "sources", 0)};
    for (size_t i = 0; i < LENGTH(holders); i++) {
        CHECK_EQUAL(json_array_size(figure_find(holders[i], "outages")), 1);
        CHECK_NEAR(figure_number(item_of(holders[i], "outages", 0), "start"), start, within);
        CHECK_NEAR(figure_number(holders[i], "longest_outage"), duration, within);
    }
    json_decref(report);
}

static void check_longest(struct lab lab, double least, double most)
{
    json_t *report = measure(&lab);
    CHECK_NEAR(figure_number(report, "longest_outage"), (least + most) / 2, (most - least) / 2);
    CHECK(json_array_size(figure_find(report, "outages")) <= LIMIT_OUTAGES);
    json_decref(report);
}

TEST(an_outage_is_timed_to_within_one_gap_wherever_it_falls)
{
    static const uint32_t copies[] = {1, 7, 100, 1000, 5000};
    static const nanos cuts[][2] = {
        {1200 * MS, 1500 * MS}, {0, 400 * MS}, {1500 * MS, 3 * SECOND}, {0, 3 * SECOND}};
    for (size_t i = 0; i < LENGTH(copies); i++)
        for (size_t j = 0; j < LENGTH(cuts); j++)
            check_one_outage((struct lab){copies[i], .cut_from = cuts[j][0], .cut_to = cuts[j][1]},
                             nanos_to_seconds(cuts[j][0]),
                             nanos_to_seconds(cuts[j][1] - cuts[j][0]), 0.001);
}

TEST(a_receiver_alone_times_an_outage_between_arrivals)
{
    for (uint32_t copies = 1; copies <= 1000; copies *= 10)
        check_one_outage(
            (struct lab){copies, .cut_from = 1200 * MS, .cut_to = 1500 * MS, .has_no_log = true},
            1.2, 0.3, 0.001);
}

TEST(random_arrivals_blur_an_outage_by_no_more_than_their_gaps)
{
    for (uint32_t copies = 1; copies <= 1000; copies *= 10)
        for (int has_no_log = 0; has_no_log < 2; has_no_log++)
            check_longest((struct lab){copies, .cut_from = 1200 * MS, .cut_to = 1500 * MS,
                                       .is_poisson = true, .has_no_log = has_no_log},
                          0.295, 0.305);
}

TEST(reordering_makes_no_outage_and_moves_none)
{
    for (uint32_t copies = 1; copies <= 100; copies *= 10) {
        check_longest((struct lab){copies, .jitter = 50 * MS}, 0, 0);
        check_one_outage(
            (struct lab){copies, .cut_from = 1200 * MS, .cut_to = 1500 * MS, .jitter = 50 * MS},
            1.2, 0.3, 0.001 * copies);
    }
}

TEST(copies_that_are_cut_off_while_others_pass_have_an_outage)
{
    check_one_outage((struct lab){10, .cut_from = SECOND, .cut_to = 2 * SECOND, .cut_every = 5}, 1,
                     1, 0.01);
    check_one_outage((struct lab){10, .cut_from = SECOND, .cut_to = NEVER, .cut_every = 10}, 1, 2,
                     0.01);
    check_one_outage((struct lab){10, .cut_to = NEVER, .cut_every = 10}, 0, 3, 0.01);
}

TEST(three_lost_in_a_row_are_an_outage_however_few_the_other_flows_are)
{
    for (uint32_t copies = 2; copies <= 16; copies++) {
        for (nanos lost = 3; lost <= 6; lost++) {
            nanos gap = copies * MS;
            check_one_outage((struct lab){copies, .cut_from = 100 * gap,
                                          .cut_to = (100 + lost) * gap, .cut_every = copies},
                             nanos_to_seconds(100 * gap), nanos_to_seconds(lost * gap), 0.001);
        }
    }
}

TEST(one_copys_outage_is_timed_when_threads_take_turns_to_send_it)
{
    static const nanos cuts[][2] = {{1210 * MS, 1500 * MS},
                                    {700 * MS, 760 * MS},
                                    {0, 450 * MS},
                                    {1530 * MS, 3 * SECOND},
                                    {0, 3 * SECOND}};
    for (uint32_t lanes = 3; lanes <= 8; lanes++)
        for (uint32_t cut_every = 0; cut_every <= 2; cut_every += 2)
            for (size_t i = 0; i < LENGTH(cuts); i++)
                check_one_outage((struct lab){2, .cut_from = cuts[i][0], .cut_to = cuts[i][1],
                                              .cut_every = cut_every, .lanes = lanes},
                                 nanos_to_seconds(cuts[i][0]),
                                 nanos_to_seconds(cuts[i][1] - cuts[i][0]), 0.0061);
}

TEST(a_dead_flow_of_a_running_source_is_an_outage)
{
    check_longest((struct lab){2, .cut_to = NEVER, .cut_every = 2, .is_running = true}, 1.9, 2.5);
    check_longest(
        (struct lab){2, .cut_from = SECOND, .cut_to = NEVER, .cut_every = 2, .is_running = true},
        0.9, 1.5);
}

TEST(a_copy_that_is_idle_around_an_outage_does_not_lengthen_it)
{
    for (uint32_t copies = 40; copies <= 400; copies += 60) {
        struct lab lab = {copies, .cut_from = 1200 * MS, .cut_to = 1700 * MS, .takes_turns = true};
        check_one_outage(lab, 1.2, 0.5, 0.001);
        /* A receiver alone misses the loss of copies that it does not hear on both sides. */
        lab.has_no_log = true;
        check_longest(lab, copies <= 100 ? 0.499 : 0, 0.501);
    }
    check_one_outage((struct lab){100, .length = 20 * SECOND, .cut_from = 5100 * MS,
                                  .cut_to = 15400 * MS, .takes_turns = true},
                     5.1, 10.3, 0.001);
}

TEST(idle_time_beside_a_loss_is_no_outage)
{
    const struct lab bursts = {.on = 100 * MS, .off = 900 * MS};
    for (uint32_t copies = 1; copies <= 10; copies *= 10) {
        struct lab lab = bursts;
        lab.copies = copies;
        lab.cut_from = 1095 * MS, lab.cut_to = 1500 * MS;
        check_one_outage(lab, 1.095, 0.005, 0.001);
        lab.has_no_log = true;
        check_longest(lab, 0.004, 0.006);
        lab.has_no_log = false;
        lab.cut_from = 1500 * MS, lab.cut_to = 2005 * MS;
        check_one_outage(lab, 2, 0.005, 0.001);
        lab.cut_from = 1095 * MS;
        check_longest(lab, 0.004, 0.006);
    }
}

TEST(an_outage_lasts_through_idle_time_but_not_through_a_pause)
{
    struct lab lab = {.on = 500 * MS, .off = 500 * MS, .cut_from = 1200 * MS, .cut_to = 2200 * MS};
    check_one_outage(lab, 1.2, 1, 0.001);
    lab.paused_at = 1500 * MS;
    check_longest(lab, 0.299, 0.301);
}

TEST(the_senders_own_drops_are_no_outage)
{
    for (uint32_t copies = 1; copies <= 100; copies *= 10) {
        struct lab lab = {copies, .drop_from = 500 * MS, .drop_to = 1500 * MS};
        check_longest(lab, 0, 0);
        lab.cut_from = 2 * SECOND, lab.cut_to = 2200 * MS;
        check_one_outage(lab, 2, 0.2, 0.001);
    }
}

TEST(scattered_loss_never_adds_up_to_a_long_outage)
{
    check_longest((struct lab){1000, .loss = 0.01}, 0.0005, 0.003);
    /* More gaps than can wait at once. */
    check_longest(
        (struct lab){1, 10 * MICROSECOND, .loss = 0.2, .cut_from = 100 * MS, .cut_to = 150 * MS},
        0.0499, 0.0502);
}

TEST(a_running_source_has_an_outage_up_to_what_may_be_in_flight)
{
    check_one_outage((struct lab){10, .cut_from = SECOND, .cut_to = NEVER, .is_running = true}, 1,
                     1.5, 0.001);
    check_longest((struct lab){10, .cut_from = 2600 * MS, .cut_to = NEVER, .is_running = true}, 0,
                  0);
}

TEST(recent_arrivals_hide_no_old_loss_of_a_running_source)
{
    const struct lab labs[] = {{1, .cut_to = 200 * MS, .is_running = true},
                               {20, .cut_to = 2 * SECOND, .cut_every = 20, .is_running = true},
                               {20, .jitter = 5 * MS, .is_running = true}};
    for (size_t i = 0; i < LENGTH(labs); i++) {
        struct lab lab = labs[i];
        json_t *report = measure(&lab);
        CHECK_NEAR(figure_number(report, "lost"), (double)lab.cut, lab.cut > 0);
        json_decref(report);
    }
}

TEST(loss_to_the_end_is_a_burst_and_is_plotted_when_it_was_sent)
{
    struct lab lab = {.cut_from = 1500 * MS, .cut_to = NEVER};
    json_t *report = measure(&lab);
    CHECK_EQUAL(figure_number(report, "loss_bursts.count"), 1);
    CHECK_EQUAL(figure_number(report, "loss_bursts.longest"), lab.cut);
    CHECK_EQUAL(json_array_size(figure_find(report, "intervals")), 30);
    for (size_t i = 0; i < 30; i++)
        CHECK_NEAR(figure_number(item_of(report, "intervals", i), "lost"), i < 15 ? 0 : 100, 1);
    CHECK_NEAR(figure_number(report, "pps"), 500, 1e-6);
    CHECK_CONTAINS(judged(report, "{'outage':1.4}"), "failed");
    CHECK_CONTAINS(judged(report, "{'outage':1.6}"), "passed");
    CHECK_CONTAINS(judged(report, "{'rate':'401kbps'}"), "failed");
    CHECK_CONTAINS(judged(report, "{'rate':'490kbps L1'}"), "passed");
    json_decref(report);
}

TEST(a_dead_device_meets_no_limit_on_outages)
{
    json_t *report = measure(&(struct lab){.cut_to = NEVER});
    CHECK_CONTAINS(judged(report, "{'outage':60}"), "failed");
    json_decref(report);
}

TEST(a_link_that_is_down_is_an_outage_and_meets_no_limit_on_loss)
{
    for (uint32_t copies = 1; copies <= 100; copies *= 10) {
        struct lab lab = {copies, .drop_from = SECOND, .drop_to = 1300 * MS, .is_link_down = true};
        check_one_outage(lab, 1, 0.3, 0.001);
        json_t *report = measure(&lab);
        CHECK_EQUAL(figure_number(report, "lost"), 0);
        CHECK_EQUAL(figure_number(report, "link_down"), 300);
        CHECK_CONTAINS(judged(report, "{'loss':0.09}"), "link");
        CHECK_CONTAINS(judged(report, "{'loss':0.11}"), "passed");
        json_decref(report);
        lab.drop_to = NEVER;
        check_one_outage(lab, 1, 2, 0.001);
    }
}

TEST(bursts_that_are_lost_whole_make_one_outage)
{
    struct lab lab = {.gap = 10 * MICROSECOND, .on = MS, .off = 499 * MS, .cut_from = 700 * MS};
    lab.cut_to = NEVER;
    check_one_outage(lab, 1, 2, 0.001);
    lab.cut_to = 1700 * MS;
    check_one_outage(lab, 1, 1, 0.001);
    lab.cut_from = 2200 * MS, lab.cut_to = NEVER;
    check_one_outage(lab, 2.5, 0.5, 0.001);
}

TEST(a_lost_first_packet_is_an_outage_of_one_gap)
{
    check_one_outage((struct lab){.gap = 10 * MS, .cut_to = MS}, 0, 0.01, 0.0001);
}

TEST(what_may_be_in_flight_is_bounded_by_time)
{
    for (nanos gap = MS; gap <= SECOND; gap *= 10) {
        struct send_log *log = send_log_create(16);
        uint64_t total = 0;
        for (nanos time = 0; time < 3 * SECOND; time += gap) {
            send_log_add(log, &(struct send_batch){ZERO, time, time, .sent = 100});
            total += 100;
            uint64_t recent = send_log_sent_since(log, time - LONGEST_FLIGHT, total);
            CHECK(recent >= 100 * (uint64_t)(nanos_min(time, LONGEST_FLIGHT) / gap + 1));
            CHECK(recent <= 100 * (uint64_t)(600 * MS / gap + 1));
        }
        CHECK_EQUAL(send_log_sent_since(log, 4 * SECOND, total), 0);
        send_log_release(log);
    }
}
