/* Finds the headers of a frame that may be cut, damaged or anything at all. */
#pragma once

#include <netinet/in.h>
#include <stdbool.h>

#include "net/packet/wire.h"

/* Offsets count from the frame's start. Every header that they point to was captured whole. */
struct layers {
    uint32_t type; /* under any VLAN tags */
    uint32_t tags;
    uint32_t network_at;

    /* The rest is 0 where there is no IP header, except that ARP has its addresses. */
    uint8_t version;
    uint32_t address_bytes, src_at, dst_at;
    uint32_t final_dst_at; /* the one in the pseudo-header, which a source route hides */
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
