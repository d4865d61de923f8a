/* A source's frame template, and how a packet is written from it. */
#pragma once

#include "net/packet/address.h"
#include "net/packet/content.h"
#include "net/packet/range.h"
#include "net/packet/stamp.h"

/* Longer headers are in the frame's stack. */
#define FRAME_TEMPLATE_BYTES 128

/* frame_write() copies whole blocks, so a buffer needs this much room past the frame's end. */
#define FRAME_SLACK 128

/* IPv6's most, behind as many tags and labels as `packet` takes. */
#define FRAME_MOST_SIZE                                                                            \
    (ETHERNET_BYTES + LIMIT_VLAN_TAGS * VLAN_BYTES + LIMIT_MPLS_LABELS * MPLS_BYTES + IPV6_BYTES + \
     UINT16_MAX)
#define FRAME_ROOM (FRAME_MOST_SIZE + FRAME_SLACK)

/* Enough to divide any 24-bit copy by any count of ports exactly. */
#define FRAME_RECIPROCAL_BITS 40

enum transport {
    TRANSPORT_UDP,
    TRANSPORT_TCP,
    TRANSPORT_ICMP,
    TRANSPORT_RTP,
    TRANSPORT_OTHER
};

/* What a model that sends real media asks of its packets. */
struct media {
    uint32_t payload; /* bytes after the RTP header; 0 where the model has no media */
    uint32_t clock_rate;
    uint8_t payload_type;
    uint8_t fill;
};

/* Where a frame's innermost IP packet lies, and how it is written. It has no padding. */
struct layout {
    uint16_t ip_at, address_at, transport_at, port_at;
    uint16_t payload_at; /* after the transport's header, so RTP is part of the payload */
    uint16_t header_bytes;
    uint16_t tunnel_at; /* the outermost IP header, where that is another; or 0 */
    uint8_t port_step, address_step;
    uint8_t stamp_bytes;
    uint8_t fill;
    uint8_t transport;
    uint8_t vlan_tags;
    bool ipv6, has_content;
    bool is_split;         /* each thread stamps its share of a copy as a flow of its own */
    uint8_t trailer_bytes; /* zeros after the payload; only with a stack */
};

/* Untagged, stamped UDP over IPv4, with no ranges. */
static const struct layout usual_layout = {
    .ip_at = ETHERNET_BYTES,
    .address_at = ETHERNET_BYTES + 12,
    .transport_at = ETHERNET_BYTES + IPV4_BYTES,
    .port_at = ETHERNET_BYTES + IPV4_BYTES,
    .payload_at = ETHERNET_BYTES + IPV4_BYTES + UDP_BYTES,
    .header_bytes = ETHERNET_BYTES + IPV4_BYTES + UDP_BYTES,
    .port_step = 1,
    .address_step = 1,
    .stamp_bytes = STAMP_BYTES,
};

/* One address, or a range of them. */
struct destination_set {
    const struct destination_set *next;
    struct address first;
    const struct range *range;
};

struct frame {
    /* Fields that differ between packets are 0 here, and left out of `sums`. */
    uint8_t bytes[FRAME_TEMPLATE_BYTES];
    struct {
        uint64_t ip, transport;
    } sums;
    const struct stack *stack;     /* NULL for plain UDP, TCP or an echo, with no range or tunnel */
    const struct content *content; /* NULL for filler */
    nanos origin;                  /* the source's start, which RTP timestamps count from */
    uint32_t stamp_source;
    uint32_t identity;
    uint32_t clock_rate;
    uint32_t most_payload;

    /* Copy i takes the next source port, and after the last one the next source address. */
    uint32_t first_port, port_count;
    uint32_t first_address;
    uint64_t port_reciprocal;

    struct layout layout;
    bool is_usual;
    uint32_t stamp_first_copy, stamp_copy_step; /* with `is_split` */

    /* For the sizes. */
    uint32_t most_size;
    uint32_t own_size;       /* of given bytes, without `own_stamp_bytes`; or 0 */
    uint8_t own_stamp_bytes; /* of filler at their end, where a stamp can go */
    bool wants_stamp;        /* a stamp spoils nothing, and a receiver would find it */
    bool stamp_is_optional;  /* a size with no room for one is no error */

    /* For the outputs. */
    bool has_src_mac, has_dst_mac, has_ttl;
    bool has_src, has_src_port; /* in `packet`, for a socket to bind */
    bool keeps_own_macs;        /* unless a next hop is named */
    struct address src, dst;    /* the outermost, if any; the first, where there is a range */
    const struct range *src_range, *dst_range, *ttl_range; /* or NULL */
    const struct destination_set *onward; /* where it goes after a tunnel's end or a segment */
    uint32_t fragment_mtu;                /* or 0 */
    uint32_t fragment_id_step;            /* from one of a copy's datagrams to the next */
    float fragment_overhead; /* the mean bytes that splitting adds to a packet on the line */
};

/* All of its headers. The outermost MAC addresses of a route are only in `bytes`. */
const uint8_t *frame_headers(const struct frame *frame);

static inline uint32_t frame_vlan_tags(const struct frame *frame)
{
    return frame->layout.vlan_tags;
}

static inline uint32_t frame_ttl_at(const struct frame *frame)
{
    return frame->layout.ip_at + (frame->layout.ipv6 ? 7U : 8U);
}

/* The DSCP and ECN bits of a frame that has been written. */
static inline uint8_t frame_traffic_class(const struct layout *layout, const uint8_t *bytes)
{
    return (uint8_t)(get16(bytes + layout->ip_at) >> (layout->ipv6 ? 4 : 0));
}

static inline uint32_t frame_payload_at(const struct frame *frame)
{
    return frame->layout.payload_at;
}

/* The largest frame that its length fields allow. */
static inline uint32_t frame_most_size(const struct frame *frame)
{
    return frame->most_size;
}

/* The kernel allows for one tag, and for that only when it is 802.1Q. */
static inline uint32_t frame_largest_within(const struct frame *frame, uint32_t mtu)
{
    return mtu + ETHERNET_BYTES + (frame_vlan_tags(frame) == 1 ? VLAN_BYTES : 0);
}

/* How often the copies before this one have used up the source ports. */
ALWAYS_INLINE uint32_t frame_lap(const struct frame *frame, uint32_t copy)
{
    return (uint32_t)(copy * frame->port_reciprocal >> FRAME_RECIPROCAL_BITS);
}

ALWAYS_INLINE uint32_t frame_port(const struct frame *frame, const struct layout *layout,
                                  uint32_t copy)
{
    return frame->first_port +
           (copy - frame_lap(frame, copy) * frame->port_count) * layout->port_step;
}

ALWAYS_INLINE uint32_t frame_tcp_sequence(const struct frame *frame, const struct packet *packet)
{
    return 1 + (uint32_t)packet->sequence * frame->most_payload;
}

ALWAYS_INLINE uint64_t frame_sum_of_fill(const struct layout *layout, uint32_t bytes)
{
    return (uint64_t)layout->fill * (bytes / 2 * 0x101 + bytes % 2 * 0x100);
}

/* The number that this thread's share of a split copy has in its stamps. */
static inline uint32_t frame_split_copy(const struct frame *frame, uint32_t copy)
{
    return frame->stamp_first_copy + copy * frame->stamp_copy_step;
}

/* Writes the payload, and returns its sum. */
ALWAYS_INLINE uint64_t frame_write_payload(const struct frame *frame,
                                           const struct layout *restrict layout,
                                           const struct packet *packet, nanos sent, uint8_t *out)
{
    uint32_t filled = packet->size - layout->header_bytes - layout->stamp_bytes;
    uint64_t sum = frame_sum_of_fill(layout, filled);
    if (layout->has_content) {
        content_write(frame->content, packet, out + layout->header_bytes, filled);
        sum = sum_of_bytes(out + layout->header_bytes, filled);
    }
    if (layout->stamp_bytes) {
        struct stamp stamp = {frame->stamp_source, packet->copy, (uint32_t)packet->sequence, sent};
        if (UNLIKELY(layout->is_split)) {
            stamp.copy = frame_split_copy(frame, packet->copy);
            stamp.sequence = packet->lane_sequence;
        }
        sum += stamp_write(out + packet->size - STAMP_BYTES, stamp) << filled % 2 * 8;
    }
    return sum;
}

ALWAYS_INLINE uint64_t frame_write_rtp(const struct frame *frame, const struct packet *packet,
                                       uint8_t *rtp)
{
    /* Odd multipliers keep every copy's SSRC distinct, and scatter the initial values. */
    uint32_t ssrc = frame->identity + packet->copy * 0x9e3779b1U;
    uint32_t sequence = (uint16_t)((ssrc >> 16) + packet->sequence);
    uint64_t age = (uint64_t)(packet->time - frame->origin);
    uint64_t ticks = age / SECOND * frame->clock_rate + age % SECOND * frame->clock_rate / SECOND;
    uint32_t timestamp = ssrc * 0x85ebca6bU + (uint32_t)ticks;
    uint32_t marker = packet->marker ? 0x80 : 0;
    rtp[1] |= (uint8_t)marker;
    put16(rtp + 2, sequence);
    put32(rtp + 4, timestamp);
    put32(rtp + 8, ssrc);
    return (uint64_t)marker + sequence + timestamp + ssrc;
}

/* Finishes the transport header, given the sum of all else that its checksum covers. */
ALWAYS_INLINE void frame_write_transport(const struct frame *frame,
                                         const struct layout *restrict layout,
                                         const struct packet *packet, uint64_t sum, uint8_t *header)
{
    uint32_t length = packet->size - layout->transport_at;
    if (layout->transport == TRANSPORT_TCP) {
        uint32_t sequence = frame_tcp_sequence(frame, packet);
        put32(header + 4, sequence);
        put16(header + 16, checksum_of(sum + length + sequence));
    } else if (layout->transport == TRANSPORT_ICMP) {
        uint16_t sequence = (uint16_t)packet->sequence;
        put16(header + 6, sequence);
        put16(header + 2, checksum_of(sum + (layout->ipv6 ? length : 0) + sequence));
    } else {
        if (layout->transport == TRANSPORT_RTP)
            sum += frame_write_rtp(frame, packet, header + UDP_BYTES);
        uint16_t checksum = checksum_of(sum + 2 * (uint64_t)length);
        put16(header + 4, length);
        put16(header + 6, checksum ? checksum : 0xffff); /* 0 would mean "no checksum" */
    }
}

ALWAYS_INLINE void frame_write_plain(const struct frame *restrict frame,
                                     const struct layout *restrict layout,
                                     const struct packet *restrict packet, nanos sent,
                                     uint8_t *restrict out)
{
    const size_t half = FRAME_TEMPLATE_BYTES / 2;
    memcpy(out, frame->bytes, half);
    if (packet->size > half) {
        memcpy(out + half, frame->bytes + half, half);
        if (packet->size > FRAME_TEMPLATE_BYTES)
            memset(out + FRAME_TEMPLATE_BYTES, layout->fill, packet->size - FRAME_TEMPLATE_BYTES);
    }

    uint32_t address = frame->first_address + frame_lap(frame, packet->copy);
    uint32_t port = frame_port(frame, layout, packet->copy);
    put32(out + layout->address_at, address);
    put16(out + layout->port_at, port);

    uint8_t *ip = out + layout->ip_at;
    if (layout->ipv6) {
        put16(ip + 4, packet->size - layout->transport_at);
    } else {
        uint32_t length = packet->size - layout->ip_at;
        put16(ip + 2, length);
        put16(ip + 10, checksum_of(frame->sums.ip + length + address));
    }
    uint64_t sum =
        frame->sums.transport + port + frame_write_payload(frame, layout, packet, sent, out);
    if (layout->ipv6 || layout->transport != TRANSPORT_ICMP) /* ICMPv4 has no pseudo-header */
        sum += address;
    frame_write_transport(frame, layout, packet, sum, out + layout->transport_at);
}

void frame_write_stack(const struct frame *frame, const struct packet *packet, nanos sent,
                       uint8_t *out);

static inline void frame_set_stamp(struct frame *frame, bool stamped)
{
    frame->layout.stamp_bytes = stamped ? STAMP_BYTES : 0;
    frame->is_usual =
        !frame->stack && memcmp(&frame->layout, &usual_layout, sizeof usual_layout) == 0;
}

/* Writes the packet's `size` bytes. `sent` is the wall-clock time for its stamp. */
ALWAYS_INLINE void frame_write(const struct frame *frame, const struct packet *packet, nanos sent,
                               uint8_t *out)
{
    /* With a constant layout, the compiler leaves out much of the code. */
    if (frame->is_usual)
        frame_write_plain(frame, &usual_layout, packet, sent, out);
    else if (frame->stack)
        frame_write_stack(frame, packet, sent, out);
    else
        frame_write_plain(frame, &frame->layout, packet, sent, out);
}
