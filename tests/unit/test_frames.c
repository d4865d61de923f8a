/* Checksums the slow way, for random sizes, copies and times. tshark judges the fields elsewhere.
 */
#include "net/packet/discovery.h"
#include "net/packet/frame.h"
#include "net/stack/layers.h"
#include "test.h"

static uint32_t add_words(uint32_t sum, const uint8_t *bytes, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        sum += i % 2 ? bytes[i] : (uint32_t)bytes[i] << 8;
        sum = (sum & 0xffff) + (sum >> 16);
    }
    return sum;
}

static bool checksums_hold(const uint8_t *frame, size_t size)
{
    const uint8_t *ip = frame + 14;
    while (get16(ip - 2) == 0x8100 || get16(ip - 2) == 0x88a8)
        ip += 4;
    bool ipv6 = ip[0] >> 4 == 6;
    const uint8_t *transport = ip + (ipv6 ? 40 : 20);
    uint32_t protocol = ip[ipv6 ? 6 : 9];
    size_t length = (size_t)(frame + size - transport);
    uint32_t pseudo =
        protocol == 1 ? 0
                      : add_words(protocol + (uint32_t)length, ip + (ipv6 ? 8 : 12), ipv6 ? 32 : 8);
    return (ipv6 || add_words(0, ip, 20) == 0xffff) &&
           get16(ip + (ipv6 ? 4 : 2)) == length + (ipv6 ? 0 : 20) &&
           add_words(pseudo, transport, length) == 0xffff;
}

static size_t count_bad_frames(struct frame frame, struct random *random)
{
    static uint8_t bytes[66000];
    size_t bad = 0;
    for (int i = 0; i < 600; i++) {
        frame_set_stamp(&frame, i % 3);
        frame.stamp_source = (uint32_t)(random_bits(random) >> 40);
        frame.most_payload = 1400;
        struct packet packet = {
            .time = (nanos)(random_bits(random) >> 4),
            .sequence = random_bits(random),
            .ordinal = random_bits(random),
            .copy = (uint32_t)(random_bits(random) >> (i % 2 ? 40 : 60)),
            .size = i == 0 ? frame_most_size(&frame)
                           : frame.layout.header_bytes + frame.layout.stamp_bytes +
                                 (uint32_t)(random_bits(random) % 300),
            .marker = i % 5 == 0,
        };
        memset(bytes, 0xee, 600);
        frame_write(&frame, &packet, packet.time, bytes);
        bad += !checksums_hold(bytes, packet.size);
    }
    return bad;
}

TEST(every_checksum_holds)
{
    static const char *const protocols[] = {"udp", "tcp", "icmp", "rtp"};
    static const char *const fields[] = {
        "'ttl':9",
        "'vlan':[1,2,3,4,5,6,7,8],'dst':'2001:db8::5','dscp':'EF'",
        "'src':'255.255.255.250','src_port':65530,'vlan':7",
        "'src':{'from':'10.0.0.1','to':'10.255.0.0','pick':'random'},'dscp':{'from':0,'to':63},'"
        "ttl':{'from':1,'to':255,'pick':'zipf'}",
        "'dst':{'from':'::','to':'ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff','pick':'random'},'src_"
        "port':{'from':0,'to':65535},'ecn':{'from':0,'to':3}",
    };
    struct random random = random_stream(1);
    for (size_t i = 0; i < LENGTH(protocols) * LENGTH(fields); i++) {
        struct frame frame;
        struct node node = test_json("{'protocol':'%s',%s}", protocols[i % LENGTH(protocols)],
                                     fields[i / LENGTH(protocols)]);
        if (!packet_read(node,
                         (struct frame_owner){"a", i, &(struct media){.fill = i % 3 ? 0xd5 : 0}},
                         &frame))
            test_abandon(node.error->text);
        CHECK_EQUAL(count_bad_frames(frame, &random), 0);
    }
}

TEST(a_cut_answer_is_not_taken_for_one)
{
    struct neighbour_query query = {.own_mac = {{2, 0, 0, 0, 0, 9}}};
    address_parse("198.18.0.9", &query.own);
    address_parse("198.18.0.1", &query.wanted);
    uint8_t frame[DISCOVERY_MOST_BYTES];
    struct neighbour_claim claim;
    size_t length = discovery_write_request(&query, frame);
    frame[21] = 2; /* now a reply */
    for (size_t cut = 0; cut <= length; cut++)
        CHECK_EQUAL(discovery_read_claim(frame, cut, &claim), cut >= 42);
    CHECK_EQUAL(claim.mac.bytes[5], 9);
    CHECK(address_equal(&claim.address, &query.own));
}
