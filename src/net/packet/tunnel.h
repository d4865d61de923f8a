/* The outer IP, UDP and VXLAN headers of a frame (RFC 7348). */
#pragma once

#include "net/packet/frame.h"

#define VXLAN_BYTES 8
#define MOST_VNI 0xffffff

/* Where the VXLAN header starts. */
static inline int tunnel_vxlan_at(const struct layout *layout)
{
    return layout->tunnel_at + (layout->tunnel_ipv6 ? IPV6_BYTES : IPV4_BYTES) + UDP_BYTES;
}

extern const struct key vxlan_keys[];

/* Replaces the frame's `src` and `dst` with the outer addresses. `node` is packet.vxlan. */
bool tunnel_choose_addresses(struct node node, struct frame *frame);

/* Writes the headers into the template at `tunnel_at`, all but the VNI. */
bool tunnel_build(struct node node, struct frame *frame);
