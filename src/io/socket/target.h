/* Where a socket output sends to, and what the kernel's headers add to a payload on the way. */
#pragma once

#include "io/output.h"

/* A warning, for the source's name, the target and a list of keys. */
#define SOCKET_IGNORES_KEYS                                                                        \
    "\"%s\" sends through a socket to %s, which ignores these packet keys: %s"

struct socket_target {
    struct endpoint endpoint;
    bool is_stream;
    int family; /* AF_INET for a name that has not been looked up */
    bool is_looked_up;
    struct socket_address address;
    struct error failure; /* of the look-up, where that has a status */
};

/* Reads HOST:PORT into the spec's `socket`. */
bool socket_target_parse(struct node node, bool is_stream, struct output_spec *spec);

/* It asks only once, so that sizes and sockets agree on the IP version. It may take seconds. */
void socket_target_look_up(struct socket_target *target);

/* The same, for the result. */
bool socket_target_address(struct socket_target *target, struct socket_address *address,
                           struct error *error);

/*
 * What a packet's size counts besides its payload. TCP chooses its own segments and options, so a
 * message counts as the source's own protocol would carry it.
 */
static inline uint32_t socket_header_bytes(const struct socket_target *target,
                                           const struct frame *frame)
{
    bool is_tcp = target->is_stream && frame->layout.transport == TRANSPORT_TCP;
    uint32_t ip_bytes = target->family == AF_INET6 ? IPV6_BYTES : IPV4_BYTES;
    uint32_t transport_bytes = is_tcp ? TCP_BYTES : UDP_BYTES;
    return ETHERNET_BYTES + ip_bytes + transport_bytes;
}

/* Room for any RTP header and the stamp. */
static inline uint32_t socket_least_payload(const struct frame *frame)
{
    return (uint32_t)frame->layout.header_bytes + frame->layout.stamp_bytes -
           frame_payload_at(frame);
}

/* The largest size that IP's length field allows. */
static inline uint32_t socket_most_size(const struct socket_target *target)
{
    return ETHERNET_BYTES + (target->family == AF_INET6 ? IPV6_BYTES : 0U) + UINT16_MAX;
}
