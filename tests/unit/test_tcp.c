/* A client's host and a server's, on a simulated clock, with a seeded channel between them. */
#include <stdlib.h>

#include "protocols/tcp/source.h"
#include "runtime/host_driver.h"
#include "runtime/hosts.h"
#include "scenario/scenario.h"
#include "test.h"

#define MS MILLISECOND
#define CABLE 1

struct channel_faults {
    double loss, duplication;
    nanos jitter; /* which reorders */
    nanos cut_from, cut_to;
    uint64_t lost_frame;       /* counted from 1, of the server's; or 0 */
    nanos window_closed_until; /* the client hears of a window of zero until then */
    nanos slow_from;           /* when each way begins to take 300 ms more; or 0 */
};

struct end {
    struct lab *lab;
    struct host *host;
    struct wire incoming;
    uint64_t frames, resets;
};

struct lab {
    struct channel_faults faults;
    struct random random;
    struct end client, server;
    struct scenario scenario;
    struct tally tally;
    struct route route;
    struct port port;
    struct open_count open;
    struct dialer *dialer;
    nanos now;
};

static void carry(void *context, struct packet *packets, size_t count)
{
    struct end *end = context;
    struct lab *lab = end->lab;
    const struct channel_faults *faults = &lab->faults;
    bool is_server = end == &lab->server;
    for (const struct packet *packet = packets; packet < packets + count; packet++) {
        uint8_t frame[2000];
        uint8_t *tcp = frame + ETHERNET_BYTES + IPV4_BYTES;
        memcpy(frame, recorded_bytes(packet->recorded), packet->size);
        end->frames++;
        end->resets += (tcp[13] & TCP_RST) != 0;
        if (is_server && lab->now < faults->window_closed_until)
            put16(tcp + 14, 0);
        if ((lab->now >= faults->cut_from && lab->now < faults->cut_to) ||
            (is_server && end->frames == faults->lost_frame) ||
            random_uniform(&lab->random) < faults->loss)
            continue;
        nanos delay = faults->slow_from && lab->now >= faults->slow_from ? 305 * MS : 5 * MS;
        for (int copies = 1 + (random_uniform(&lab->random) < faults->duplication); copies-- > 0;)
            wire_put(is_server ? &lab->client.incoming : &lab->server.incoming, frame, packet->size,
                     lab->now + delay +
                         (nanos)(random_uniform(&lab->random) * (double)faults->jitter));
    }
}

static void open_end(struct lab *lab, struct end *end, uint32_t most_connections)
{
    end->lab = lab;
    end->host = host_create(&(struct host_settings){.workers = 1,
                                                    .shards = 1,
                                                    .most_connections = most_connections,
                                                    .secret = random_bits(&lab->random),
                                                    .transmit = carry,
                                                    .context = end});
    *host_link(end->host, CABLE) = (struct host_link){.route.port = &lab->port,
                                                      .mtu = 1500,
                                                      .has_clients = end == &lab->client,
                                                      .serves = end == &lab->server};
}

static struct lab *lab_create(const char *keys, struct channel_faults faults, uint64_t seed)
{
    struct lab *lab = must_allocate(1, sizeof *lab);
    struct node root = test_json("{'sources':[{'arrivals':{'model':'cbr','rate':1},%s}]}", keys);
    if (!scenario_read(root.json, &(struct scenario_context){0}, &lab->scenario, root.error))
        test_abandon(root.error->text);
    const struct source *source = lab->scenario.sources[0];
    lab->faults = faults;
    lab->random = random_stream(seed);
    open_end(lab, &lab->client, 100000);
    open_end(lab, &lab->server, 100000);
    lab->route = (struct route){.frame = source->frame, .tally = &lab->tally};
    lab->dialer = dialer_create(connection_source_plan(source), seed, &lab->route, &lab->open);
    lab->dialer->link = CABLE;
    lab->dialer->copy = NULL;
    return lab;
}

static void lab_free(struct lab *lab)
{
    struct end *ends[] = {&lab->client, &lab->server};
    for (size_t i = 0; i < LENGTH(ends); i++) {
        host_free(ends[i]->host);
        wire_free(&ends[i]->incoming);
    }
    scenario_free(&lab->scenario);
    free(lab->dialer);
    free(lab);
}

static nanos next_of(const struct end *end)
{
    return nanos_min(host_next(end->host), wire_next_arrival(&end->incoming));
}

static void run_until(struct lab *lab, nanos until)
{
    for (;;) {
        struct end *end =
            next_of(&lab->client) <= next_of(&lab->server) ? &lab->client : &lab->server;
        if (next_of(end) >= until)
            break;
        end->host->now = lab->now = nanos_max(lab->now, next_of(end));
        if (wire_next_arrival(&end->incoming) <= lab->now) {
            struct wire_frame frame = wire_take(&end->incoming);
            host_receive(end->host, CABLE,
                         (struct incoming_frame){frame.bytes, frame.size, 0, true}, false);
            free(frame.bytes);
        }
        host_step(end->host);
        host_flush(end->host);
    }
    lab->now = until == NEVER ? lab->now : until;
}

static void connect_every(struct lab *lab, nanos gap, uint64_t count)
{
    for (uint64_t i = 0; i < count; i++) {
        run_until(lab, lab->now + (i ? gap : 0));
        lab->client.host->now = lab->now;
        dialer_open(lab->client.host, lab->dialer, &(struct packet){&lab->route, .ordinal = i});
        host_flush(lab->client.host);
    }
}

static struct lab *play(const char *keys, struct channel_faults faults, uint64_t count,
                        uint64_t seed)
{
    struct lab *lab = lab_create(keys, faults, seed);
    connect_every(lab, MS, count);
    run_until(lab, NEVER);
    return lab;
}

#define OUTCOME(lab, member) counter_read(&(lab)->dialer->outcomes.member)
#define SERVED(lab, member) counter_read(&(lab)->server.host->served.member)

static double longest_response(const struct lab *lab)
{
    return nanos_to_seconds((nanos)OUTCOME(lab, response_time.largest));
}

TEST(a_short_connection_takes_seven_frames_and_leaves_nothing)
{
    struct lab *lab = play("'connection':{}", (struct channel_faults){0}, 1, 1);
    CHECK_EQUAL(lab->client.frames, 4);
    CHECK_EQUAL(lab->server.frames, 3);
    CHECK_EQUAL(OUTCOME(lab, completed), 1);
    CHECK_EQUAL(OUTCOME(lab, connect_time.largest), 10 * MS);
    CHECK_EQUAL(lab->client.host->table.count + lab->server.host->table.count, 0);
    lab_free(lab);
}

TEST(every_byte_arrives_through_loss_duplication_and_reordering)
{
    static const char *const plans[] = {
        "'connection':{'exchanges':3,'request':9000,'response':40000,'timeout':3600}",
        "'connection':{'exchanges':3,'request':9000,'response':40000,'timeout':3600,"
        "'protocol':'http','think':0.1,'mss':100}",
        "'connection':{'exchanges':3,'request':9000,'response':40000,'timeout':3600,'pace':1e6},"
        "'packet':{'src':'2001:2::1','vlan':[5,6]}"};
    static const struct channel_faults faults[] = {
        {.loss = 0.03},
        {.duplication = 0.2},
        {.jitter = 30 * MS},
        {.loss = 0.1, .duplication = 0.1, .jitter = 20 * MS}};
    for (size_t i = 0; i < LENGTH(plans); i++) {
        for (size_t j = 0; j < LENGTH(faults); j++) {
            struct lab *lab = play(plans[i], faults[j], 20, 10 * i + j);
            CHECK_EQUAL(OUTCOME(lab, completed), 20);
            CHECK_EQUAL(OUTCOME(lab, response_bytes), 20 * 3 * 40000);
            CHECK_EQUAL(SERVED(lab, request_bytes), 20 * 3 * 9000);
            CHECK(faults[j].loss == 0 || OUTCOME(lab, retransmissions) > 0);
            CHECK_EQUAL(lab->client.host->table.count + lab->server.host->table.count, 0);
            CHECK_EQUAL(lab->client.host->held_bytes + lab->server.host->held_bytes, 0);
            lab_free(lab);
        }
    }
}

TEST(slow_start_doubles_the_window_each_round_trip)
{
    /* Windows of 10, 20, 40 and 80 segments. */
    struct lab *lab = play("'connection':{'response':219000}", (struct channel_faults){0}, 1, 1);
    CHECK_NEAR(longest_response(lab), 0.04, 1e-9);
    lab_free(lab);
    lab = play("'connection':{'response':219001}", (struct channel_faults){0}, 1, 1);
    CHECK_NEAR(longest_response(lab), 0.05, 1e-9);
    lab_free(lab);
}

TEST(duplicate_acks_mend_a_loss_at_once_and_the_timer_mends_the_last)
{
    const char *plan = "'connection':{'response':14600}";
    struct lab *lab = play(plan, (struct channel_faults){.lost_frame = 3}, 1, 1);
    CHECK_NEAR(longest_response(lab), 0.02, 1e-9);
    CHECK_EQUAL(SERVED(lab, retransmissions), 1);
    lab_free(lab);
    lab = play(plan, (struct channel_faults){.lost_frame = 11}, 1, 1);
    CHECK_NEAR(longest_response(lab), 0.25, 0.03);
    CHECK_EQUAL(SERVED(lab, retransmissions), 1);
    lab_free(lab);
}

/* Mathis et al.: about 1.22 segments a round trip over the root of the loss, less for delayed ACKs.
 */
TEST(the_rate_under_loss_follows_the_square_root_law)
{
    for (int times = 1; times <= 16; times *= 4) {
        double loss = 0.0005 * times;
        struct lab *lab =
            play("'connection':{'response':6e7}", (struct channel_faults){.loss = loss}, 1, 3);
        double segments_a_round_trip = 6e7 / 1460 / (longest_response(lab) / 0.01);
        CHECK_NEAR(segments_a_round_trip * sqrt(loss), 1.2, 0.45);
        lab_free(lab);
    }
}

TEST(a_syn_is_sent_again_at_doubling_intervals_until_the_timeout)
{
    struct lab *lab = play("'connection':{}", (struct channel_faults){.cut_to = NEVER}, 1, 1);
    CHECK_EQUAL(lab->client.frames, 5); /* at 0, 1, 3, 7 and 15 s */
    CHECK_EQUAL(OUTCOME(lab, failures[FAILURE_CONNECT_TIMEOUT]), 1);
    CHECK_EQUAL(OUTCOME(lab, last_end), 30 * SECOND);
    lab_free(lab);
}

TEST(a_cut_fails_a_connection_only_while_it_waits)
{
    const struct channel_faults cut = {.cut_from = SECOND, .cut_to = 50 * SECOND};
    struct lab *lab =
        play("'connection':{'exchanges':2,'think':60,'hold':60,'timeout':1}", cut, 1, 1);
    CHECK_EQUAL(OUTCOME(lab, completed), 1);
    lab_free(lab);
    static const char *const plans[] = {"'connection':{'exchanges':2,'think':2}",
                                        "'connection':{'hold':2}",
                                        "'connection':{'exchanges':2,'think':2,'protocol':'udp'}"};
    for (size_t i = 0; i < LENGTH(plans); i++) {
        lab = play(plans[i], cut, 1, 1);
        CHECK_EQUAL(OUTCOME(lab, failures[FAILURE_TIMEOUT]), 1);
        CHECK_EQUAL(OUTCOME(lab, established), 1);
        lab_free(lab);
    }
}

TEST(a_window_of_zero_is_probed_until_it_opens)
{
    struct lab *lab = play("'connection':{'request':50000}",
                           (struct channel_faults){.window_closed_until = 5 * SECOND}, 1, 1);
    CHECK_EQUAL(OUTCOME(lab, completed), 1);
    CHECK_EQUAL(OUTCOME(lab, retransmissions), 0);
    CHECK_NEAR(longest_response(lab), 7.5, 2.5);
    lab_free(lab);
    lab = play("'connection':{}", (struct channel_faults){.window_closed_until = NEVER}, 1, 1);
    CHECK_EQUAL(OUTCOME(lab, failures[FAILURE_TIMEOUT]), 1);
    CHECK_EQUAL(SERVED(lab, request_bytes), 0);
    lab_free(lab);
}

TEST(a_port_is_used_again_from_time_wait_but_not_while_it_is_open)
{
    const char *plan = "'connection':{},'packet':{'src_port':'5000-5003'}";
    struct lab *lab = lab_create(plan, (struct channel_faults){0}, 1);
    connect_every(lab, 10 * MS, 100);
    run_until(lab, NEVER);
    CHECK_EQUAL(OUTCOME(lab, completed), 100);
    CHECK_EQUAL(lab->client.resets + lab->server.resets + OUTCOME(lab, retransmissions), 0);
    lab_free(lab);
    lab = play(plan, (struct channel_faults){0}, 10, 1);
    CHECK_EQUAL(OUTCOME(lab, completed), 4);
    CHECK_EQUAL(OUTCOME(lab, failures[FAILURE_NO_PORTS]), 6);
    lab_free(lab);
}

TEST(a_server_that_missed_a_reset_still_takes_the_port_again)
{
    struct lab *lab =
        lab_create("'connection':{'close':'reset'},'packet':{'src_port':65535}",
                   (struct channel_faults){.cut_from = 20 * MS, .cut_to = 21 * MS}, 1);
    connect_every(lab, SECOND, 2);
    run_until(lab, NEVER);
    CHECK_EQUAL(OUTCOME(lab, completed), 2);
    CHECK_EQUAL(lab->server.host->table.count, 0);
    lab_free(lab);
}

TEST(a_full_server_stays_in_bounds_and_makes_room_from_the_half_open)
{
    struct lab *lab = lab_create("'connection':{'timeout':0.001}", (struct channel_faults){0}, 1);
    lab->server.host->table.limit = 50;
    connect_every(lab, MS, 500);
    CHECK_EQUAL(lab->server.host->table.count, 50);
    CHECK(SERVED(lab, failures[FAILURE_NO_MEMORY]) > 400);
    run_until(lab, 2 * SECOND);
    ((struct connection_plan *)lab->dialer->plan)->timeout = SECOND / 2;
    connect_every(lab, MS, 40);
    run_until(lab, NEVER);
    CHECK_EQUAL(OUTCOME(lab, completed), 40);
    CHECK_EQUAL(lab->server.host->table.count, 0);
    lab_free(lab);
}

TEST(a_pace_sets_the_rate_of_both_ends)
{
    static const char *const plans[] = {
        "'connection':{'request':500000,'response':1e6,'pace':'4Mbps'}",
        "'connection':{'request':500000,'response':1e6,'pace':4e6,'protocol':'http'}",
        "'connection':{'request':500000,'response':1e6,'pace':4e6,'protocol':'udp'}"};
    for (size_t i = 0; i < LENGTH(plans); i++) {
        struct lab *lab = play(plans[i], (struct channel_faults){0}, 1, 1);
        CHECK_NEAR(longest_response(lab), 3, 0.05);
        lab_free(lab);
    }
}

TEST(datagrams_may_come_in_any_order_and_a_lost_one_is_a_timeout)
{
    const char *plan = "'connection':{'protocol':'udp','request':5000,'response':30000}";
    struct lab *lab = play(plan, (struct channel_faults){.jitter = 3 * MS}, 50, 1);
    CHECK_EQUAL(OUTCOME(lab, completed), 50);
    CHECK_EQUAL(lab->server.host->table.count, 0);
    lab_free(lab);
    lab = play(plan, (struct channel_faults){.lost_frame = 7}, 50, 1);
    CHECK_EQUAL(OUTCOME(lab, failures[FAILURE_TIMEOUT]), 1);
    lab_free(lab);
}

TEST(sequence_numbers_may_wrap)
{
    struct lab *lab =
        lab_create("'connection':{'response':3e6}", (struct channel_faults){.loss = 0.01}, 1);
    connect_every(lab, 0, 1);
    struct tuple reversed = tuple_reversed(&connections_at(&lab->client.host->table, 1)->tuple);
    uint32_t first = (uint32_t)tuple_hash(&reversed, lab->server.host->settings.secret);
    lab->server.host->date = 64 * (nanos)(uint32_t)(-first - 1000000);
    run_until(lab, 6 * MS);
    CHECK(connections_at(&lab->server.host->table, 1)->unacknowledged > UINT32_MAX - 1000000);
    run_until(lab, NEVER);
    CHECK_EQUAL(OUTCOME(lab, response_bytes), 3000000);
    CHECK_EQUAL(OUTCOME(lab, completed), 1);
    lab_free(lab);
}

TEST(a_port_that_is_used_again_after_a_lost_last_ack_draws_no_reset)
{
    struct lab *lab =
        lab_create("'connection':{},'packet':{'src_port':65535}",
                   (struct channel_faults){.cut_from = 30 * MS, .cut_to = 31 * MS}, 1);
    connect_every(lab, 40 * MS, 2);
    run_until(lab, NEVER);
    CHECK_EQUAL(SERVED(lab, completed), 2);
    CHECK_EQUAL(lab->server.resets, 0);
    lab_free(lab);
}

TEST(a_client_with_nothing_to_say_finishes_the_handshake_before_it_resets)
{
    struct lab *lab =
        play("'connection':{'exchanges':0,'close':'reset'}", (struct channel_faults){0}, 1, 1);
    CHECK_EQUAL(SERVED(lab, established), 1);
    CHECK_EQUAL(SERVED(lab, completed), 1);
    lab_free(lab);
}

TEST(the_timer_learns_a_round_trip_that_has_grown_past_it)
{
    struct lab *lab = play("'connection':{'exchanges':50,'think':1}",
                           (struct channel_faults){.slow_from = SECOND / 2}, 1, 1);
    CHECK_EQUAL(OUTCOME(lab, completed), 1);
    CHECK(OUTCOME(lab, retransmissions) < 5 && SERVED(lab, retransmissions) < 5);
    lab_free(lab);
}

TEST(slow_start_begins_again_after_an_idle_time_longer_than_the_timer)
{
    static const struct {
        const char *plan;
        nanos end;
    } cases[] = {{"'connection':{'exchanges':2,'response':219000,'think':0.1}", 170 * MS},
                 {"'connection':{'exchanges':2,'response':219000,'think':1}", 1100 * MS}};
    for (size_t i = 0; i < LENGTH(cases); i++) {
        struct lab *lab = play(cases[i].plan, (struct channel_faults){0}, 1, 1);
        CHECK_EQUAL(OUTCOME(lab, last_end), cases[i].end);
        lab_free(lab);
    }
}

static const struct tuple usual_tuple = {
    {198, 18, 0, 1}, {198, 19, 0, 1}, 1024, 80, IPPROTO_TCP, 4};
static const struct envelope usual_envelope = {{2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2}, 12, 0, 64};

struct made_frame {
    uint8_t bytes[200];
    uint32_t size;
};

static struct made_frame make_frame(struct tuple tuple, struct segment segment)
{
    struct made_frame frame;
    if (segment.length > 0)
        memcpy(frame.bytes + segment_payload_at(&usual_envelope, &tuple, &segment), segment.payload,
               segment.length);
    frame.size = segment_write(&usual_envelope, &tuple, &segment, frame.bytes);
    return frame;
}

static void hand_to(struct end *end, struct made_frame frame)
{
    host_receive(end->host, CABLE, (struct incoming_frame){frame.bytes, .size = frame.size}, false);
    host_flush(end->host);
}

static uint64_t count_answers(struct made_frame frame)
{
    struct lab *lab = lab_create("'connection':{}", (struct channel_faults){0}, 1);
    hand_to(&lab->server, frame);
    uint64_t answers = lab->server.frames;
    lab_free(lab);
    return answers;
}

TEST(the_server_answers_no_group_and_nothing_of_the_loopback_network)
{
    const struct segment segments[] = {{.flags = TCP_SYN}, {.flags = TCP_ACK}};
    static const struct tuple tuples[] = {
        {{224, 0, 0, 1}, {198, 19, 0, 1}, 1024, 80, IPPROTO_TCP, 4},
        {{0, 0, 0, 0}, {198, 19, 0, 1}, 1024, 80, IPPROTO_TCP, 4},
        {{198, 18, 0, 1}, {255, 255, 255, 255}, 1024, 80, IPPROTO_TCP, 4},
        {{127, 0, 0, 1}, {127, 0, 0, 53}, 1024, 53, IPPROTO_TCP, 4},
        {{0xff, 2, [15] = 1}, {0x20, 1, 0, 2, [15] = 1}, 1024, 80, IPPROTO_TCP, 6}};
    for (size_t i = 0; i < LENGTH(segments); i++) {
        struct made_frame frame = make_frame(usual_tuple, segments[i]);
        CHECK_EQUAL(count_answers(frame), 1);
        frame.bytes[MAC_BYTES] |= 1;
        CHECK_EQUAL(count_answers(frame), 0);
        for (size_t j = 0; j < LENGTH(tuples); j++)
            CHECK_EQUAL(count_answers(make_frame(tuples[j], segments[i])), 0);
    }
}

TEST(a_wrong_ip_checksum_is_dropped_and_so_is_a_datagram_without_one_over_ipv6)
{
    struct made_frame frame = make_frame(usual_tuple, (struct segment){.flags = TCP_SYN});
    frame.bytes[ETHERNET_BYTES + 8]--; /* the TTL */
    CHECK_EQUAL(count_answers(frame), 0);
    for (uint8_t version = 4; version <= 6; version += 2) {
        frame = make_frame((struct tuple){{32, 1}, {32, 2}, 1024, 80, IPPROTO_UDP, version},
                           (struct segment){.payload = (const uint8_t[]){0xf5, 3, 9}, .length = 3});
        CHECK_EQUAL(count_answers(frame), 1);
        put16(frame.bytes + ETHERNET_BYTES + (version == 4 ? IPV4_BYTES : IPV6_BYTES) + 6, 0);
        CHECK_EQUAL(count_answers(frame), version == 4);
    }
}

/* As the other end of a connection that has sent its last segment. */
static void say_to(struct end *end, const struct connection *connection, const char *text,
                   uint8_t flags)
{
    hand_to(end,
            make_frame(tuple_reversed(&connection->tuple),
                       (struct segment){connection->expected, connection->highest_sent, 1000,
                                        .flags = flags | TCP_ACK, .payload = (const uint8_t *)text,
                                        .length = (uint32_t)strlen(text)}));
}

TEST(the_server_counts_a_request_that_was_cut_short_as_closed)
{
    static const char *const starts[] = {"\xf5", "\xf5\x09\x09", "GET / HT"};
    for (size_t i = 0; i < LENGTH(starts); i++) {
        struct lab *lab = lab_create("'connection':{}", (struct channel_faults){0}, 1);
        hand_to(&lab->server, make_frame(usual_tuple, (struct segment){.flags = TCP_SYN}));
        say_to(&lab->server, connections_at(&lab->server.host->table, 1), starts[i], TCP_FIN);
        say_to(&lab->server, connections_at(&lab->server.host->table, 1), "", 0);
        CHECK_EQUAL(SERVED(lab, failures[FAILURE_CLOSED]), 1);
        lab_free(lab);
    }
}

TEST(a_stall_of_the_host_lengthens_a_timeout_by_as_much_but_no_pause)
{
    static const struct {
        const char *plan;
        nanos cut_from, end;
    } cases[] = {{"'connection':{'timeout':2}", 0, 5 * SECOND},
                 {"'connection':{'timeout':2}", 10 * MS, 5010 * MS},
                 {"'connection':{'timeout':2,'protocol':'udp'}", 0, 5 * SECOND},
                 {"'connection':{'timeout':2,'hold':2}", NEVER, 2030 * MS}};
    for (size_t i = 0; i < LENGTH(cases); i++) {
        struct lab *lab = lab_create(
            cases[i].plan, (struct channel_faults){.cut_from = cases[i].cut_from, NEVER}, 1);
        lab->client.host->stalled = 60 * SECOND; /* before it began */
        connect_every(lab, 0, 1);
        run_until(lab, SECOND);
        lab->client.host->stalled += 3 * SECOND;
        run_until(lab, NEVER);
        CHECK_EQUAL(OUTCOME(lab, last_end), cases[i].end);
        lab_free(lab);
    }
}

static void offer_connections(struct lab *lab, uint16_t count, bool varies_mac)
{
    struct tuple tuple = usual_tuple;
    for (tuple.local_port = 1; tuple.local_port <= count; tuple.local_port++) {
        struct made_frame frame = make_frame(tuple, (struct segment){.flags = TCP_SYN});
        put16(frame.bytes + MAC_BYTES + 4, varies_mac ? tuple.local_port : 0);
        hand_to(&lab->server, frame);
    }
}

TEST(what_peers_make_the_server_keep_is_bounded_and_given_back)
{
    static const struct {
        const char *start; /* or NULL for a MAC address each */
        uint32_t kept;
    } cases[] = {{"GET / HT", 10}, {"\xf6\x09\x09\x01", 30}, {NULL, 31}};
    for (size_t i = 0; i < LENGTH(cases); i++) {
        struct lab *lab = lab_create("'connection':{}", (struct channel_faults){.loss = 1}, 1);
        struct connection_table *table = &lab->server.host->table;
        table->most_extra_bytes = 31 * EXTRA_BLOCK_BYTES;
        offer_connections(lab, 100, !cases[i].start);
        for (uint32_t slot = 1; cases[i].start && slot <= 100; slot++)
            say_to(&lab->server, connections_at(table, slot), cases[i].start, 0);
        CHECK_EQUAL(table->count, cases[i].kept);
        CHECK_EQUAL(SERVED(lab, failures[FAILURE_NO_MEMORY]), 100 - cases[i].kept);
        run_until(lab, NEVER);
        CHECK(!cases[i].start || table->extra_bytes == EXTRA_BLOCK_BYTES); /* a cached path */
        lab_free(lab);
    }
}

TEST(what_the_server_had_no_room_for_is_among_the_testers_own_drops)
{
    struct lab *lab = lab_create("'connection':{}", (struct channel_faults){0}, 1);
    struct hosts hosts = {&(struct ports){.workers = &(struct workers){.count = 1}},
                          .drivers = {&(struct host_driver){.host = lab->server.host}}};
    lab->server.host->table.limit = 3;
    offer_connections(lab, 10, false);
    CHECK_EQUAL(hosts_own_drops(&hosts), 7);
    lab_free(lab);
}

TEST(a_page_of_the_devices_own_fails_a_connection_to_our_server)
{
    static const struct {
        const char *head, *rest;
        enum failure cause;
    } cases[] = {{"HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nfi", "ne", FAILURE_NONE},
                 {"HTTP/1.1 200 OK\r\nContent-Length: 7\r\n\r\nblo", "cked", FAILURE_BAD_RESPONSE},
                 {"HTTP/1.1 302 Found\r\nContent-Length: 4\r\n\r\n", "away", FAILURE_STATUS}};
    for (size_t i = 0; i < 2 * LENGTH(cases); i++) {
        struct lab *lab = lab_create("'connection':{'protocol':'http','response':4}",
                                     (struct channel_faults){.cut_from = 10 * MS, NEVER}, 1);
        ((struct connection_plan *)lab->dialer->plan)->has_own_server = i % 2;
        connect_every(lab, 0, 1);
        run_until(lab, 20 * MS);
        const struct connection *client = connections_at(&lab->client.host->table, 1);
        say_to(&lab->client, client, cases[i / 2].head, 0);
        say_to(&lab->client, client, cases[i / 2].rest, TCP_FIN);
        say_to(&lab->client, client, "", 0);
        enum failure cause = i % 2 ? cases[i / 2].cause : FAILURE_NONE;
        CHECK_EQUAL(cause ? OUTCOME(lab, failures[cause]) : OUTCOME(lab, completed), 1);
        CHECK_EQUAL(OUTCOME(lab, response_bytes), i / 2 == 1 ? 7 : 4);
        lab_free(lab);
    }
}
