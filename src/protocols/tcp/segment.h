/* TCP segments and UDP datagrams, between their frames and what a connection needs of them. */
#pragma once

#include "net/packet/dissect.h"
#include "net/packet/incoming.h"
#include "net/packet/stamp.h"
#include "util/limits.h"

enum {
    TCP_FIN = 0x01,
    TCP_SYN = 0x02,
    TCP_RST = 0x04,
    TCP_PSH = 0x08,
    TCP_ACK = 0x10
};

#define NO_WINDOW_SCALE 0xff
#define DEFAULT_MTU 1500
#define FIRST_UNPRIVILEGED_PORT 1024

/* As one end sees it. An IPv4 address has the first four bytes, and the rest are 0. */
struct tuple {
    uint8_t local[16], remote[16];
    uint16_t local_port, remote_port;
    uint8_t protocol, version;
};

/* As its sender sees it. The frame must have ports. */
struct tuple tuple_of_sender(const uint8_t *frame, const struct layers *layers);
struct tuple tuple_reversed(const struct tuple *tuple);

/* Neither address is a group's, the broadcast address, or unspecified. */
bool tuple_is_unicast(const struct tuple *tuple);

/* What the frames of a connection have besides its tuple. */
struct envelope {
    uint8_t ethernet[2 * MAC_BYTES + LIMIT_VLAN_TAGS * VLAN_BYTES]; /* up to the type */
    uint8_t ethernet_bytes, traffic_class, ttl;
};

struct segment {
    uint32_t sequence, ack;
    uint16_t window, mss; /* only a SYN has an MSS; 0 for none */
    uint8_t flags, window_scale;
    const uint8_t *payload;
    uint32_t length;
};

struct received_segment {
    enum {
        RECEIVED_DATA,
        /* These are ICMP's. The tuple and the sequence number are of the packet that it quotes. */
        RECEIVED_REFUSAL,
        RECEIVED_UNREACHABLE,
        RECEIVED_TOO_BIG
    } kind;
    struct tuple tuple;
    struct segment segment;
    uint32_t mtu;
    struct envelope reply;
};

/* False for a frame that is damaged, or of no use to a connection. It may be anything. */
bool segment_read(struct incoming_frame frame, struct received_segment *received);

/* A stateless source's packet, which is the receiver's business. */
static inline bool segment_is_stamped(const struct segment *segment)
{
    return segment->length >= STAMP_BYTES &&
           stamp_read(segment->payload + segment->length - STAMP_BYTES, &(struct stamp){0});
}

/* The most payload that fits a link. */
static inline uint32_t segment_mss(const struct tuple *tuple, uint32_t mtu)
{
    return mtu - (tuple->version == 6 ? IPV6_BYTES : IPV4_BYTES) -
           (tuple->protocol == IPPROTO_TCP ? TCP_BYTES : UDP_BYTES);
}

#define SEGMENT_MOST_HEADERS (sizeof(struct envelope) + 2 + IPV6_BYTES + TCP_BYTES + 8)

/* Where its payload goes in the frame. That is to be written before segment_write(). */
uint32_t segment_payload_at(const struct envelope *envelope, const struct tuple *tuple,
                            const struct segment *segment);

/* Puts the headers in front of the payload, pads the frame, and returns its size. */
uint32_t segment_write(const struct envelope *envelope, const struct tuple *tuple,
                       const struct segment *segment, uint8_t *frame);
