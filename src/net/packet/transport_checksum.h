/* Where the protocol above IP keeps its Internet checksum, and what that covers. */
#pragma once

#include "net/packet/dissect.h"

enum {
    PROTOCOL_OSPF = 89,
    PROTOCOL_VRRP = 112,
    PROTOCOL_HIP = 139
};

struct transport_checksum {
    uint32_t at; /* 0 where there is none, it was not captured, or its sender left it out */
    bool has_pseudo_header;
    bool avoids_zero;       /* which is written as 0xffff */
    uint32_t covered;       /* bytes from `transport_at`; 0 where its header is malformed */
    uint32_t pseudo_length; /* the length in the pseudo-header */
};

struct transport_checksum transport_checksum_of_others(const uint8_t *frame, uint32_t length,
                                                       const struct layers *layers);

/* In a first fragment, the two lengths reach only as far as the fragment does. */
static inline struct transport_checksum transport_checksum_of(const uint8_t *frame, uint32_t length,
                                                              const struct layers *layers)
{
    uint32_t at = layers->transport_at;
    uint32_t bytes = layers->end - at;
    if (layers_have(layers, IPPROTO_TCP, 18, length))
        return (struct transport_checksum){at + 16, true, false, bytes, bytes};
    if (!layers_have(layers, IPPROTO_UDP, UDP_BYTES, length))
        return transport_checksum_of_others(frame, length, layers);
    uint32_t own = get16(frame + at + 4);
    bytes = own >= UDP_BYTES && own < bytes ? own : bytes;
    return (struct transport_checksum){get16(frame + at + 6) ? at + 6 : 0, true, true, bytes,
                                       bytes};
}

uint64_t sum_of_ipv6_pseudo_addresses(const uint8_t *frame, const struct layers *layers);

/* The pseudo-header's source and destination, which are not always the IP header's. */
static inline uint64_t sum_of_pseudo_addresses(const uint8_t *frame, const struct layers *layers)
{
    if (layers->address_bytes != 4)
        return sum_of_ipv6_pseudo_addresses(frame, layers);
    const uint8_t *src = frame + layers->src_at;
    const uint8_t *dst = frame + layers->final_dst_at;
    return (uint64_t)get16(src) + get16(src + 2) + get16(dst) + get16(dst + 2);
}

/* 0 where it has none. */
static inline uint64_t sum_of_pseudo_header(const uint8_t *frame, const struct layers *layers,
                                            const struct transport_checksum *checksum)
{
    return checksum->has_pseudo_header
               ? sum_of_pseudo_addresses(frame, layers) + layers->protocol + checksum->pseudo_length
               : 0;
}

/* What the field should hold. False where there is none, or not all that it covers is there. */
bool transport_checksum_compute(const uint8_t *frame, uint32_t length, const struct layers *layers,
                                const struct transport_checksum *checksum, uint16_t *value);
