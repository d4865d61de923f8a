/* ARP and IPv6 neighbour discovery, as frames. */
#pragma once

#include "packet/address.h"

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

/* Whether the frame, which may be anything, is an answer for `wanted`. */
bool discovery_read_answer(const uint8_t *frame, size_t length, const struct address *wanted,
                           struct mac *mac);

/* Whether the frame, which may be anything, asks for another host's address. `query` then points
 * into it. */
bool discovery_read_request(const uint8_t *frame, size_t length, struct neighbour_query *query);

/* Writes the answer that the wanted address is at `mac`, and returns its length. */
size_t discovery_write_answer(const struct neighbour_query *query, const struct mac *mac,
                              uint8_t frame[DISCOVERY_MOST_BYTES]);
