#include "protocols/tcp/segment.h"

#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>

#define OPTION_END 0
#define OPTION_NOP 1
#define OPTION_MSS 2
#define OPTION_WINDOW_SCALE 3
#define MOST_WINDOW_SCALE 14
#define DONT_FRAGMENT 0x4000
#define REPLY_TTL 64

static uint64_t pseudo_header_sum(const struct tuple *tuple, uint32_t length)
{
    size_t bytes = tuple->version == 6 ? 16 : 4;
    return sum_of_bytes(tuple->local, bytes) + sum_of_bytes(tuple->remote, bytes) +
           tuple->protocol + length;
}

static struct tuple tuple_of(const uint8_t *frame, const struct layers *layers, bool is_own)
{
    const uint8_t *ports = frame + layers->transport_at;
    struct tuple tuple = {.local_port = get16(ports + (is_own ? 0 : 2)),
                          .remote_port = get16(ports + (is_own ? 2 : 0)),
                          .protocol = layers->protocol,
                          .version = layers->version};
    memcpy(is_own ? tuple.local : tuple.remote, frame + layers->src_at, layers->address_bytes);
    memcpy(is_own ? tuple.remote : tuple.local, frame + layers->dst_at, layers->address_bytes);
    return tuple;
}

struct tuple tuple_of_sender(const uint8_t *frame, const struct layers *layers)
{
    return tuple_of(frame, layers, true);
}

struct tuple tuple_reversed(const struct tuple *tuple)
{
    struct tuple reversed = *tuple;
    memcpy(reversed.local, tuple->remote, sizeof tuple->remote);
    memcpy(reversed.remote, tuple->local, sizeof tuple->local);
    reversed.local_port = tuple->remote_port;
    reversed.remote_port = tuple->local_port;
    return reversed;
}

static bool is_one_host(const uint8_t address[16], uint8_t version)
{
    static const uint8_t unspecified[16] = {0};
    return address[0] != 0xff && !(version == 4 && IN_MULTICAST(get32(address))) &&
           memcmp(address, unspecified, sizeof unspecified) != 0;
}

bool tuple_is_unicast(const struct tuple *tuple)
{
    return is_one_host(tuple->local, tuple->version) && is_one_host(tuple->remote, tuple->version);
}

static void read_options(const uint8_t *at, const uint8_t *end, struct segment *segment)
{
    while (at < end && *at != OPTION_END) {
        uint8_t length = *at == OPTION_NOP ? 1 : end - at > 1 && at[1] > 1 ? at[1] : 0;
        if (length == 0 || length > end - at)
            return;
        if (*at == OPTION_MSS && length == 4)
            segment->mss = get16(at + 2);
        if (*at == OPTION_WINDOW_SCALE && length == 3)
            segment->window_scale = at[2] < MOST_WINDOW_SCALE ? at[2] : MOST_WINDOW_SCALE;
        at += length;
    }
}

static bool read_tcp(const uint8_t *tcp, uint32_t length, struct segment *segment)
{
    uint32_t header_bytes = 4U * (tcp[12] >> 4);
    if (header_bytes < TCP_BYTES || header_bytes > length)
        return false;
    *segment = (struct segment){.sequence = get32(tcp + 4),
                                .ack = get32(tcp + 8),
                                .window = get16(tcp + 14),
                                .flags = tcp[13],
                                .window_scale = NO_WINDOW_SCALE,
                                .payload = tcp + header_bytes,
                                .length = length - header_bytes};
    if (segment->flags & TCP_SYN)
        read_options(tcp + TCP_BYTES, tcp + header_bytes, segment);
    return true;
}

/* A peer on a virtual link leaves only the pseudo-header's sum there, for a card to finish. */
static bool has_right_checksum(const struct tuple *tuple, const uint8_t *header, uint32_t length)
{
    bool is_tcp = tuple->protocol == IPPROTO_TCP;
    uint16_t field = get16(header + (is_tcp ? 16 : 6));
    uint64_t pseudo = pseudo_header_sum(tuple, length);
    return (field == 0 && !is_tcp && tuple->version == 4) || field == sum_fold(pseudo) ||
           checksum_of(pseudo + sum_of_bytes(header, length)) == 0;
}

static bool has_right_ip_checksum(const uint8_t *frame, const struct layers *layers)
{
    const uint8_t *ip = frame + layers->network_at;
    uint32_t header_bytes = 4U * (ip[0] & 0xf);
    return layers->version == 6 || (layers->network_at + header_bytes <= layers->end &&
                                    checksum_of(sum_of_bytes(ip, header_bytes)) == 0);
}

static bool read_icmp(const uint8_t *frame, const struct layers *layers,
                      struct received_segment *received)
{
    const uint8_t *icmp = frame + layers->transport_at;
    bool ipv6 = layers->version == 6;
    struct layers quoted = {0};
    bool is_too_big = ipv6 ? icmp[0] == ICMP6_PACKET_TOO_BIG
                           : icmp[0] == ICMP_DEST_UNREACH && icmp[1] == ICMP_FRAG_NEEDED;
    bool is_unreachable = icmp[0] == (ipv6 ? ICMP6_DST_UNREACH : ICMP_DEST_UNREACH);
    bool has_expired = icmp[0] == (ipv6 ? ICMP6_TIME_EXCEEDED : ICMP_TIME_EXCEEDED);
    if (!(is_too_big || is_unreachable || has_expired) ||
        !dissect_ip(frame, layers->transport_at + ICMP_BYTES, layers->end, layers->end, &quoted) ||
        !(layers_have(&quoted, IPPROTO_TCP, 8, layers->end) ||
          layers_have(&quoted, IPPROTO_UDP, 8, layers->end)))
        return false;
    bool is_refusal =
        ipv6 ? icmp[1] == ICMP6_DST_UNREACH_NOPORT || icmp[1] == ICMP6_DST_UNREACH_ADMIN
             : icmp[1] == ICMP_PORT_UNREACH || icmp[1] == ICMP_PKT_FILTERED;
    received->kind = is_too_big                     ? RECEIVED_TOO_BIG
                     : is_unreachable && is_refusal ? RECEIVED_REFUSAL
                                                    : RECEIVED_UNREACHABLE;
    received->tuple = tuple_of(frame, &quoted, true);
    received->segment = (struct segment){.sequence = get32(frame + quoted.transport_at + 4)};
    received->mtu = ipv6 ? get32(icmp + 4) : get16(icmp + 6);
    return true;
}

static void make_reply(struct incoming_frame frame, const struct layers *layers,
                       struct envelope *reply)
{
    uint32_t at = 2 * MAC_BYTES;
    *reply = (struct envelope){.traffic_class = layers_traffic_class(layers, frame.bytes) & 0xfc,
                               .ttl = REPLY_TTL};
    memcpy(reply->ethernet, frame.bytes + MAC_BYTES, MAC_BYTES);
    memcpy(reply->ethernet + MAC_BYTES, frame.bytes, MAC_BYTES);
    if (frame.stripped_tag) {
        put32(reply->ethernet + at, frame.stripped_tag);
        at += VLAN_BYTES;
    }
    memcpy(reply->ethernet + at, frame.bytes + 2 * MAC_BYTES, (size_t)layers->tags * VLAN_BYTES);
    reply->ethernet_bytes = (uint8_t)(at + layers->tags * VLAN_BYTES);
}

bool segment_read(struct incoming_frame frame, struct received_segment *received)
{
    struct layers layers;
    dissect_frame(frame.bytes, frame.size, frame.size, &layers);
    if (!layers.version || layers.is_fragment || layers.end > frame.size || frame.bytes[0] & 1 ||
        layers.network_at != ETHERNET_BYTES + layers.tags * VLAN_BYTES ||
        layers.tags + (frame.stripped_tag != 0) > LIMIT_VLAN_TAGS ||
        (!frame.is_verified && !has_right_ip_checksum(frame.bytes, &layers)))
        return false;
    if (layers_have(&layers, layers.version == 6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP, ICMP_BYTES,
                    frame.size))
        return read_icmp(frame.bytes, &layers, received);
    const uint8_t *header = frame.bytes + layers.transport_at;
    uint32_t length = layers.end - layers.transport_at;
    if (layers_have(&layers, IPPROTO_UDP, UDP_BYTES, frame.size))
        received->segment =
            (struct segment){.payload = header + UDP_BYTES, .length = length - UDP_BYTES};
    else if (!layers_have(&layers, IPPROTO_TCP, TCP_BYTES, frame.size) ||
             !read_tcp(header, length, &received->segment))
        return false;
    received->kind = RECEIVED_DATA;
    received->tuple = tuple_of(frame.bytes, &layers, false);
    make_reply(frame, &layers, &received->reply);
    return frame.is_verified || has_right_checksum(&received->tuple, header, length);
}

static uint32_t transport_bytes(const struct tuple *tuple, const struct segment *segment)
{
    if (tuple->protocol == IPPROTO_UDP)
        return UDP_BYTES;
    if (!(segment->flags & TCP_SYN))
        return TCP_BYTES;
    return TCP_BYTES + (segment->window_scale == NO_WINDOW_SCALE ? 4 : 8);
}

uint32_t segment_payload_at(const struct envelope *envelope, const struct tuple *tuple,
                            const struct segment *segment)
{
    return envelope->ethernet_bytes + 2U + (tuple->version == 6 ? IPV6_BYTES : IPV4_BYTES) +
           transport_bytes(tuple, segment);
}

/* Returns where what it carries begins. */
static uint8_t *write_ip(const struct envelope *envelope, const struct tuple *tuple,
                         uint32_t length, uint8_t *ip)
{
    if (tuple->version == 6) {
        put32(ip, 6U << 28 | (uint32_t)envelope->traffic_class << 20);
        put32(ip + 4, length << 16 | (uint32_t)tuple->protocol << 8 | envelope->ttl);
        memcpy(ip + 8, tuple->local, 16);
        memcpy(ip + 24, tuple->remote, 16);
        return ip + IPV6_BYTES;
    }
    uint32_t first = 0x45U << 24 | (uint32_t)envelope->traffic_class << 16 | (IPV4_BYTES + length);
    uint32_t third = (uint32_t)envelope->ttl << 24 | (uint32_t)tuple->protocol << 16;
    put32(ip, first);
    put32(ip + 4, DONT_FRAGMENT);
    put32(ip + 8, third | checksum_of((uint64_t)first + DONT_FRAGMENT + third +
                                      get32(tuple->local) + get32(tuple->remote)));
    memcpy(ip + 12, tuple->local, 4);
    memcpy(ip + 16, tuple->remote, 4);
    return ip + IPV4_BYTES;
}

static void write_tcp(const struct segment *segment, uint32_t header_bytes, uint8_t *tcp)
{
    put32(tcp + 4, segment->sequence);
    put32(tcp + 8, segment->ack);
    put32(tcp + 12, header_bytes / 4 << 28 | (uint32_t)segment->flags << 16 | segment->window);
    put32(tcp + 16, 0);
    if (header_bytes > TCP_BYTES)
        put32(tcp + TCP_BYTES, OPTION_MSS << 24 | 4 << 16 | segment->mss);
    if (header_bytes > TCP_BYTES + 4)
        put32(tcp + TCP_BYTES + 4,
              OPTION_NOP << 24 | OPTION_WINDOW_SCALE << 16 | 3 << 8 | segment->window_scale);
}

uint32_t segment_write(const struct envelope *envelope, const struct tuple *tuple,
                       const struct segment *segment, uint8_t *frame)
{
    bool is_tcp = tuple->protocol == IPPROTO_TCP;
    uint32_t header_bytes = transport_bytes(tuple, segment);
    uint32_t length = header_bytes + segment->length;
    memcpy(frame, envelope->ethernet, envelope->ethernet_bytes);
    put16(frame + envelope->ethernet_bytes, tuple->version == 6 ? TYPE_IPV6 : TYPE_IPV4);
    uint8_t *header = write_ip(envelope, tuple, length, frame + envelope->ethernet_bytes + 2);
    put32(header, (uint32_t)tuple->local_port << 16 | tuple->remote_port);
    if (is_tcp)
        write_tcp(segment, header_bytes, header);
    else
        put32(header + 4, length << 16);
    uint16_t checksum =
        checksum_of(pseudo_header_sum(tuple, length) + sum_of_bytes(header, length));
    put16(header + (is_tcp ? 16 : 6), checksum || is_tcp ? checksum : 0xffff);
    uint32_t size = (uint32_t)(header + length - frame);
    if (size >= ETHERNET_LEAST_FRAME)
        return size;
    memset(frame + size, 0, ETHERNET_LEAST_FRAME - size);
    return ETHERNET_LEAST_FRAME;
}
