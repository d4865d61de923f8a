/*
 * The places where a packet has addresses besides its IP header's two. Each function is called
 * before those two are mapped, needs `mapping->address`, and leaves the checksums to its caller.
 */
#pragma once

#include "net/packet/dissect.h"
#include "net/packet/mapping.h"

/* In IPv4's options and IPv6's extension headers. True if any changed. */
bool map_option_addresses(uint8_t *frame, uint32_t length, const struct layers *layers,
                          const struct mapping *mapping);

struct mapped_message {
    bool has_changed;
    bool has_set_dst; /* which is made from an address in the message */
};

/* In ICMP, NDP, IGMP, MLD, PIM and VRRP, but not in a packet that they quote. */
struct mapped_message map_message_addresses(uint8_t *frame, uint32_t length,
                                            const struct layers *layers,
                                            const struct mapping *mapping);

/* Where the packet in an ICMP error, a redirect or a PIM Register starts; or 0. */
uint32_t quoted_packet_at(const uint8_t *frame, uint32_t length, const struct layers *layers);
