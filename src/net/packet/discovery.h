/* ARP and IPv6 neighbour discovery, as frames. */
#pragma once

#include "net/packet/address.h"

#define DISCOVERY_MOST_BYTES 160

struct neighbour_query {
    struct mac own_mac;
    struct address own, wanted;
    const uint8_t *tags; /* the VLAN tags to ask under */
    size_t tag_bytes;
};

/* Writes an ARP request or a neighbour solicitation, and returns its length. */
size_t discovery_write_request(const struct neighbour_query *query,
                               uint8_t frame[DISCOVERY_MOST_BYTES]);

/* Writes a gratuitous ARP, or an advertisement to all nodes, of the query's `own`. */
size_t discovery_write_announcement(const struct neighbour_query *query,
                                    uint8_t frame[DISCOVERY_MOST_BYTES]);

/* What a host says of itself, in an answer, an announcement or a request of its own. */
struct neighbour_claim {
    struct address address;
    struct mac mac;
    const uint8_t *tags; /* in the frame */
    size_t tag_bytes;
};

/* Whether the frame, which may be anything, makes one. */
bool discovery_read_claim(const uint8_t *frame, size_t length, struct neighbour_claim *claim);

/* Whether the frame, which may be anything, asks for another host's address. `query` then points
 * into it. */
bool discovery_read_request(const uint8_t *frame, size_t length, struct neighbour_query *query);

/* Writes the answer that the wanted address is at `mac`, and returns its length. */
size_t discovery_write_answer(const struct neighbour_query *query, const struct mac *mac,
                              uint8_t frame[DISCOVERY_MOST_BYTES]);
