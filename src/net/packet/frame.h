/* A source's frame template, and how a packet is written from it. */
#pragma once

#include "net/packet/address.h"
#include "net/packet/content.h"
#include "net/packet/range.h"
#include "net/packet/stamp.h"

#define FRAME_TEMPLATE_BYTES 256

/* Only deep encapsulation has headers beyond this much of the template. */
#define FRAME_HEAD_BYTES 128

/* frame_write() copies whole blocks, so a buffer needs this much room past the frame's end. */
#define FRAME_SLACK 128

/* Enough to divide any 24-bit copy by any count of ports exactly. */
#define FRAME_RECIPROCAL_BITS 40

enum transport {
    TRANSPORT_UDP,
    TRANSPORT_TCP,
    TRANSPORT_ICMP,
    TRANSPORT_RTP
};

/* What a model that sends real media asks of its packets. */
struct media {
    uint32_t payload; /* bytes after the RTP header; 0 where the model has no media */
    uint32_t clock_rate;
    uint8_t payload_type;
    uint8_t fill;
};

/* All that decides which instructions write a frame. In a tunnel, `ip_at` is the inner header. */
struct layout {
    uint8_t ip_at, address_at, transport_at, port_at, header_bytes;
    uint8_t port_step, address_step;
    uint8_t stamp_bytes;
    uint8_t fill;
    uint8_t transport;
    uint8_t vlan_tags;
    uint8_t tunnel_at;    /* the outer IP header, or 0 */
    uint8_t group_mac_at; /* 1 more than the offset of a MAC that follows a range of groups, or 0 */
    bool ipv6, tunnel_ipv6, has_ranges, has_content;
    bool is_split; /* each thread stamps its share of a copy as a flow of its own */
};

/* Untagged, stamped UDP over IPv4, with no ranges. */
static const struct layout usual_layout = {
    .ip_at = ETHERNET_BYTES,
    .address_at = ETHERNET_BYTES + 12,
    .transport_at = ETHERNET_BYTES + IPV4_BYTES,
    .port_at = ETHERNET_BYTES + IPV4_BYTES,
    .header_bytes = ETHERNET_BYTES + IPV4_BYTES + UDP_BYTES,
    .port_step = 1,
    .address_step = 1,
    .stamp_bytes = STAMP_BYTES,
};

struct frame {
    /* Fields that differ between packets are 0 here, and left out of `sums`. */
    uint8_t bytes[FRAME_TEMPLATE_BYTES];
    struct sums sums;
    const struct range *ranges;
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

    /* For the outputs. */
    bool has_src_mac, has_dst_mac, has_ttl, has_src, has_src_port;
    struct address src, dst; /* the outermost; the first, where there is a range */
};

extern const struct key frame_keys[]; /* of a source's `packet` */

/* Reads a source's `packet`, which may be absent. `name` picks the default ports. */
bool frame_parse(struct node node, const char *name, uint64_t key, const struct media *media,
                 struct frame *frame);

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

/* Where the transport's payload starts. An RTP header is part of it. */
static inline uint32_t frame_payload_at(const struct frame *frame)
{
    return frame->layout.header_bytes -
           (frame->layout.transport == TRANSPORT_RTP ? (uint32_t)RTP_BYTES : 0);
}

/* The largest frame that IP's length field allows. */
static inline uint32_t frame_most_size(const struct frame *frame)
{
    const struct layout *layout = &frame->layout;
    if (layout->tunnel_at)
        return layout->tunnel_at + (layout->tunnel_ipv6 ? IPV6_BYTES : 0U) + UINT16_MAX;
    return (layout->ipv6 ? layout->transport_at : layout->ip_at) + (uint32_t)UINT16_MAX;
}

/* Completes the outer headers, once all that they carry is written. */
void frame_write_tunnel(const struct layout *layout, uint32_t size, uint8_t *out);

/* Gives the frame the MAC address of the group that was drawn for it. */
void frame_write_group_mac(const struct layout *layout, uint8_t *out);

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
    uint64_t sum = (uint64_t)layout->fill * (filled / 2 * 0x101 + filled % 2 * 0x100);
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

ALWAYS_INLINE uint64_t frame_write_rtp(const struct frame *frame,
                                       const struct layout *restrict layout,
                                       const struct packet *packet, uint8_t *rtp)
{
    /* Odd multipliers keep every copy's SSRC distinct, and scatter the initial values. */
    uint32_t ssrc = frame->identity + packet->copy * 0x9e3779b1U;
    uint32_t sequence = (uint16_t)((ssrc >> 16) + packet->sequence);
    uint64_t age = (uint64_t)(packet->time - frame->origin);
    uint64_t ticks = age / SECOND * frame->clock_rate + age % SECOND * frame->clock_rate / SECOND;
    uint32_t timestamp = ssrc * 0x85ebca6bU + (uint32_t)ticks;
    uint32_t marker = packet->marker ? 0x80 : 0;
    rtp[1] = (uint8_t)(frame->bytes[layout->transport_at + UDP_BYTES + 1] | marker);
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
        uint32_t sequence = 1 + (uint32_t)packet->sequence * frame->most_payload;
        put32(header + 4, sequence);
        put16(header + 16, checksum_of(sum + length + sequence));
    } else if (layout->transport == TRANSPORT_ICMP) {
        uint16_t sequence = (uint16_t)packet->sequence;
        put16(header + 6, sequence);
        put16(header + 2, checksum_of(sum + (layout->ipv6 ? length : 0) + sequence));
    } else {
        if (layout->transport == TRANSPORT_RTP)
            sum += frame_write_rtp(frame, layout, packet, header + UDP_BYTES);
        uint16_t checksum = checksum_of(sum + 2 * (uint64_t)length);
        put16(header + 4, length);
        put16(header + 6, checksum ? checksum : 0xffff); /* 0 would mean "no checksum" */
    }
}

ALWAYS_INLINE void frame_write_any(const struct frame *restrict frame,
                                   const struct layout *restrict layout,
                                   const struct packet *restrict packet, nanos sent,
                                   uint8_t *restrict out)
{
    memcpy(out, frame->bytes, FRAME_HEAD_BYTES / 2);
    if (packet->size > FRAME_HEAD_BYTES / 2) {
        memcpy(out + FRAME_HEAD_BYTES / 2, frame->bytes + FRAME_HEAD_BYTES / 2,
               FRAME_HEAD_BYTES / 2);
        if (packet->size > FRAME_HEAD_BYTES)
            memset(out + FRAME_HEAD_BYTES, layout->fill, packet->size - FRAME_HEAD_BYTES);
        if (layout->header_bytes > FRAME_HEAD_BYTES)
            memcpy(out, frame->bytes, layout->header_bytes);
    }

    uint32_t lap = (uint32_t)(packet->copy * frame->port_reciprocal >> FRAME_RECIPROCAL_BITS);
    uint32_t address = frame->first_address + lap * layout->address_step;
    uint32_t port =
        frame->first_port + (packet->copy - lap * frame->port_count) * layout->port_step;
    put32(out + layout->address_at, address);
    put16(out + layout->port_at, port);

    struct sums sums = frame->sums;
    if (UNLIKELY(layout->has_ranges)) {
        struct sums drawn = ranges_write(frame->ranges, packet, out);
        sums.ip += drawn.ip;
        sums.transport += drawn.transport;
        if (layout->group_mac_at)
            frame_write_group_mac(layout, out);
    }
    uint8_t *ip = out + layout->ip_at;
    if (layout->ipv6) {
        put16(ip + 4, packet->size - layout->transport_at);
    } else {
        uint32_t length = packet->size - layout->ip_at;
        put16(ip + 2, length);
        put16(ip + 10, checksum_of(sums.ip + length + address));
    }
    if (layout->ipv6 || layout->transport != TRANSPORT_ICMP) /* ICMPv4 has no pseudo-header */
        sums.transport += address;
    uint64_t sum = sums.transport + port + frame_write_payload(frame, layout, packet, sent, out);
    frame_write_transport(frame, layout, packet, sum, out + layout->transport_at);
    if (layout->tunnel_at)
        frame_write_tunnel(layout, packet->size, out);
}

static inline void frame_set_stamp(struct frame *frame, bool stamped)
{
    frame->layout.stamp_bytes = stamped ? STAMP_BYTES : 0;
    frame->is_usual = memcmp(&frame->layout, &usual_layout, sizeof usual_layout) == 0;
}

/* Writes the packet's `size` bytes. `sent` is the wall-clock time for its stamp. */
ALWAYS_INLINE void frame_write(const struct frame *frame, const struct packet *packet, nanos sent,
                               uint8_t *out)
{
    /* With a constant layout, the compiler leaves out much of the code. */
    if (frame->is_usual)
        frame_write_any(frame, &usual_layout, packet, sent, out);
    else
        frame_write_any(frame, &frame->layout, packet, sent, out);
}
