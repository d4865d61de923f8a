/* Finds the headers of a frame that may be cut, damaged or anything at all. */
#pragma once

#include <netinet/in.h>
#include <stdbool.h>

#include "net/packet/wire.h"

enum {
    TYPE_BRIDGED = 0x6558, /* a whole Ethernet frame */
    TYPE_MPLS_MULTICAST = 0x8848,
    LARGEST_LLC_FRAME = 1500 /* up to here, a type is a length */
};

enum {
    ROUTING_SOURCE = 0,
    ROUTING_MOBILE = 2,
    ROUTING_RPL = 3,
    ROUTING_SEGMENTS = 4
};

/* With the version, as a message's first byte has them. */
enum {
    PIM_HELLO = 0x20,
    PIM_REGISTER,
    PIM_REGISTER_STOP,
    PIM_JOIN_PRUNE,
    PIM_ASSERT = 0x25,
    PIM_GRAFT,
    PIM_GRAFT_ACK
};

/* Offsets count from the frame's start. Every header that they point to was captured whole. */
struct layers {
    uint32_t type; /* under any VLAN tags */
    uint32_t tags;
    uint32_t network_at;
    uint32_t ethernet_at;
    bool has_ethernet; /* false in a quotation, and in a tunnel that carries bare IP */

    /* The rest is 0 where there is no IP header, except that ARP has its addresses. */
    uint8_t version;
    uint32_t address_bytes, src_at, dst_at;
    uint32_t home_src_at;  /* the source in the pseudo-header: Mobile IPv6 has it in an option */
    uint32_t final_dst_at; /* the destination there, which a source route hides */
    uint32_t rpl_route_at; /* a route whose last stop shares its first bytes with `dst_at` */
    uint32_t end;          /* by IP's length, so perhaps past what was captured */
    bool has_zero_length;  /* as offload leaves it; `end` is then the frame's */

    bool is_fragment, more_fragments;
    uint32_t fragment_offset, fragment_id;
    uint32_t fragment_header_at; /* in IPv6 */

    /* Where the part that fragmentation splits begins, and the byte that names its protocol. */
    uint32_t splittable_at, splittable_protocol_at;

    uint8_t protocol;
    uint32_t transport_at; /* 0 in a later fragment. Its header may be cut. */
};

/* `length` bytes were captured, of `size`. */
void dissect_frame(const uint8_t *frame, uint32_t length, uint32_t size, struct layers *layers);

/* For the packet that an ICMP error quotes. False where it is no IP. */
bool dissect_ip(const uint8_t *frame, uint32_t at, uint32_t length, uint32_t size,
                struct layers *layers);

/*
 * One level into a tunnel: true where `outer` carries IP or ARP in IP, GRE, VXLAN, Geneve, GTP-U or
 * an MPLS pseudowire. In a first fragment, `inner->end` lies past `outer->end`.
 */
bool dissect_inner(const uint8_t *frame, uint32_t length, const struct layers *outer,
                   struct layers *inner);

/*
 * The same for a walk that must meet every checksum: GRE in UDP is a level of its own, without
 * addresses. `ports` is a map that may have moved the tunnels' ports, or NULL.
 */
bool dissect_next_level(const uint8_t *frame, uint32_t length, const struct layers *outer,
                        const uint16_t *ports, struct layers *inner);

/* Whether it is a tunnel's own, even with nothing to find inside, as an echo or a cut frame is. */
bool layers_are_tunnel(const uint8_t *frame, uint32_t length, const struct layers *layers,
                       const uint16_t *ports);

/* For the tunnels: what starts at `at`, by its Ethernet type. `layers` must be zeroed. */
void dissect_payload(const uint8_t *frame, uint32_t type, uint32_t at, uint32_t length,
                     uint32_t size, struct layers *layers);

/* The length of the IPv6 extension header of this kind, whose first 8 bytes are there; or 0. */
static inline uint32_t extension_bytes(uint8_t kind, const uint8_t *header)
{
    if (kind == IPPROTO_HOPOPTS || kind == IPPROTO_ROUTING || kind == IPPROTO_DSTOPTS)
        return 8 + 8U * header[1];
    return kind == IPPROTO_AH ? 8 + 4U * header[1] : kind == IPPROTO_FRAGMENT ? 8 : 0;
}

/* RFC 6554 leaves out of each stop the first bytes, which it shares with the destination. */
struct rpl_route {
    uint32_t stop_bytes, last_bytes;
    uint32_t last_at; /* from the header's start; 0 if it is malformed */
};

static inline struct rpl_route rpl_route_of(const uint8_t *header)
{
    struct rpl_route route = {16U - (header[4] >> 4), 16U - (header[4] & 0x0f), 0};
    uint32_t after = route.last_bytes + (header[5] >> 4);
    route.last_at = after <= 8U * header[1] ? 8 + 8U * header[1] - after : 0;
    return route;
}

/* Whether it is this protocol, with at least `bytes` of its header captured. */
static inline bool layers_have(const struct layers *layers, uint8_t protocol, uint32_t bytes,
                               uint32_t length)
{
    return layers->transport_at && layers->protocol == protocol &&
           layers->transport_at + bytes <= length && layers->transport_at + bytes <= layers->end;
}

static inline bool layers_have_ports(const struct layers *layers, uint32_t length)
{
    uint8_t protocol = layers->protocol;
    return (protocol == IPPROTO_TCP || protocol == IPPROTO_UDP || protocol == IPPROTO_UDPLITE ||
            protocol == IPPROTO_DCCP) &&
           layers_have(layers, protocol, 4, length);
}

static inline uint8_t layers_traffic_class(const struct layers *layers, const uint8_t *frame)
{
    return (uint8_t)(get16(frame + layers->network_at) >> (layers->version == 6 ? 4 : 0));
}
