/* What a receiving port works out by itself: clocks in simulated time, addresses, merged frames. */
#include "measure/receive/arrival_clock.h"
#include "measure/stamp_clock.h"
#include "net/host/address_set.h"
#include "net/packet/merged.h"
#include "test.h"
#include "util/random.h"

#define WALL (1700000000 * SECOND)
#define START (100 * SECOND)
#define LATENCY (300 * MICROSECOND)

/*
 * A packet each millisecond for two seconds, read from the ring 4 ms after it arrives. The wall
 * clock steps after one second, and the sender learns of that 30 ms later.
 */
static void check_step(nanos step, int most_untimed)
{
    const nanos stepped_at = START + SECOND;
    const nanos noticed_at = stepped_at + 30 * MILLISECOND;
    struct arrival_clock arrivals = arrival_clock_start(START, WALL);
    struct stamp_clock stamps = {0};
    int untimed = 0;
    int wrong = 0;
    for (nanos sent = START + 1; sent < START + 2 * SECOND; sent += MILLISECOND) {
        nanos arrived = sent + LATENCY;
        nanos read = arrived + 4 * MILLISECOND;
        if (read >= noticed_at && stamps.lead == 0)
            stamp_clock_step(&stamps, step, noticed_at + WALL);
        arrival_clock_update(&arrivals, read, WALL + (read >= stepped_at ? step : 0));
        nanos time =
            arrival_clock_software(&arrivals, arrived + WALL + (arrived >= stepped_at ? step : 0));
        arrival_clock_drained(&arrivals, read);
        nanos stamp = sent + WALL + (sent >= noticed_at ? step : 0);
        untimed += time == NEVER;
        wrong += time != NEVER &&
                 stamp_time_between(stamp_clock_steady(&stamps, stamp, time), time) != LATENCY;
    }
    CHECK_EQUAL(wrong, 0);
    CHECK(untimed <= most_untimed);
}

TEST(a_step_of_the_wall_clock_changes_no_latency)
{
    for (nanos sign = -1; sign <= 1; sign += 2) {
        check_step(sign * 3600 * SECOND, 0);
        check_step(sign * SECOND, 0);
        check_step(sign * 50 * MILLISECOND, 60);
        check_step(sign * 2 * MILLISECOND, 10);
    }
}

TEST(a_cards_time_is_believed_only_where_the_frame_can_have_come_then)
{
    const nanos lead = 37 * SECOND;
    struct arrival_clock clock = arrival_clock_start(START, WALL);
    arrival_clock_update(&clock, START + 5 * MILLISECOND, WALL);
    CHECK_EQUAL(arrival_clock_hardware(&clock, START + lead, lead), START + WALL);
    CHECK_EQUAL(arrival_clock_hardware(&clock, START + lead + 10 * MILLISECOND, lead), NEVER);
    CHECK_EQUAL(arrival_clock_hardware(&clock, START + lead - SECOND, lead), NEVER);
    CHECK_EQUAL(arrival_clock_hardware(&clock, 0, lead), NEVER);
}

static struct address numbered(int family, unsigned number)
{
    struct address address = {.family = family};
    put16(address.bytes + address_length(&address) - 2, number + 200);
    return address;
}

TEST(a_set_of_addresses_agrees_with_a_bitmap)
{
    static const int families[] = {AF_INET, AF_INET6};
    bool has[2][300] = {0};
    struct address_set set = {0};
    for (uint64_t round = 0; round < 120; round++) {
        uint64_t bits = random_key(round, 1);
        unsigned version = bits & 1;
        unsigned first = (unsigned)(bits >> 8) % 290;
        unsigned last = first + (unsigned)(bits >> 40) % 8;
        bool grows = memchr(&has[version][first], false, last - first + 1) != NULL;
        memset(&has[version][first], true, last - first + 1);
        struct address_span span = {numbered(families[version], first),
                                    numbered(families[version], last)};
        CHECK_EQUAL(address_set_add(&set, &span), grows);
        size_t runs = 0;
        int wrong = 0;
        for (unsigned i = 0; i < 600; i++) {
            struct address address = numbered(families[i / 300], i % 300);
            wrong += address_set_has(&set, &address) != has[i / 300][i % 300];
            runs += has[i / 300][i % 300] && (i % 300 == 0 || !has[i / 300][i % 300 - 1]);
        }
        CHECK_EQUAL(wrong, 0);
        CHECK_EQUAL(set.count, runs);
    }
    address_set_free(&set);
}

TEST(merged_frames_of_any_lengths_are_parted_at_their_stamps)
{
    static const uint32_t lengths[] = {100, STAMP_BYTES, 33, STAMP_BYTES};
    uint8_t payload[200];
    memset(payload, STAMP_VERSION, sizeof payload);
    uint32_t total = 0;
    for (uint32_t i = 0; i < LENGTH(lengths); i++) {
        total += lengths[i];
        stamp_write(payload + total - STAMP_BYTES, (struct stamp){7, 0, i, 0});
    }
    for (uint32_t i = 0, at = 0; i < LENGTH(lengths); at += lengths[i++])
        CHECK_EQUAL(merged_first_length(payload + at, total - at), lengths[i]);
    CHECK_EQUAL(merged_first_length(payload, total - 1), total - 1);
}
