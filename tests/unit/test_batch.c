/* A batch, which some processors write with vector instructions, against one packet at a time. */
#include "io/batch.h"
#include "net/stack/layers.h"
#include "test.h"

#define PACKETS 64
#define ROOM 1024

static uint8_t together[PACKETS][ROOM];

static void draw_route(struct route *route, const char *keys, struct random *random)
{
    if (!packet_read(test_json("%s", keys), (struct frame_owner){"a", 1, &(struct media){0}},
                     &route->frame))
        test_abandon(keys);
    frame_set_stamp(&route->frame, true);
    route->frame.stamp_source = (uint32_t)(random_bits(random) >> 40);
}

static size_t count_differences(const struct route *routes, int trial, struct random *random)
{
    struct packet packets[PACKETS];
    uint8_t *outs[PACKETS];
    size_t count = 1 + random_bits(random) % PACKETS;
    size_t change_at = random_bits(random) % (4 * PACKETS);
    for (size_t i = 0; i < count; i++) {
        packets[i] = (struct packet){
            .route = &routes[((size_t)trial + (i >= change_at)) % 4],
            .time = (nanos)(random_bits(random) >> 3),
            .sequence = random_bits(random),
            .copy = (uint32_t)(random_bits(random) >> (40 + trial % 23)),
            .size = 64 + (uint32_t)(random_bits(random) % (trial % 5 ? 30 : 800)),
        };
        packets[i].size -= packets[i].route->frame.is_usual ? 4 : 0;
        outs[i] = memset(together[i], 0xee, ROOM);
    }
    struct stamp_time time = {(nanos)(random_bits(random) >> 3), trial % 3 == 0};
    batch_write(packets, count, time, outs);

    size_t differences = 0;
    for (size_t i = 0; i < count; i++) {
        uint8_t alone[ROOM];
        packet_write(&packets[i], time.base + (time.adds_due ? packets[i].time : 0), alone);
        differences += memcmp(alone, together[i], packets[i].size) != 0 ||
                       together[i][packets[i].size + FRAME_SLACK] != 0xee;
    }
    return differences;
}

/* There are enough packets for each checksum to come out as 0 several times. */
TEST(a_batch_has_the_bytes_of_its_packets)
{
    static struct route routes[4];
    struct random random = random_stream(1);
    draw_route(&routes[0], "{}", &random);
    draw_route(&routes[1], "{'src':'255.255.255.250','src_port':65535}", &random);
    draw_route(&routes[2], "{'src_port':0,'dscp':46,'ttl':255}", &random);
    draw_route(&routes[3], "{'vlan':7}", &random);
    CHECK(routes[0].frame.is_usual && routes[1].frame.is_usual && routes[2].frame.is_usual);
    size_t differences = 0;
    for (int trial = 0; trial < 20000; trial++)
        differences += count_differences(routes, trial, &random);
    CHECK_EQUAL(differences, 0);
}

TEST(a_batch_with_ranges_has_the_bytes_of_its_packets)
{
    static struct route routes[4];
    struct random random = random_stream(2);
    draw_route(&routes[0], "{'dst':{'values':'10.0.0.0/8','pick':'random'}}", &random);
    draw_route(&routes[1], "{'vlan':'1-9','dscp':[1,46],'src_port':'0-65535'}", &random);
    draw_route(&routes[2], "{'protocol':'icmp','dst':'239.0.0.0/8'}", &random);
    draw_route(&routes[3], "{'ttl':{'from':255,'to':1,'step':-7}}", &random);
    CHECK(routes[0].frame.stack && routes[1].frame.stack && routes[2].frame.stack);
    size_t differences = 0;
    for (int trial = 0; trial < 8000; trial++)
        differences += count_differences(routes, trial, &random);
    CHECK_EQUAL(differences, 0);
}
