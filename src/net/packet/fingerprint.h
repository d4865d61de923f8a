/* Hashes of what a device leaves alone in an IP packet, by which one with no stamp is known again.
 */
#pragma once

#include "net/packet/dissect.h"

#define FINGERPRINT_END_BYTES 24

/* What IP carries, of which only the ends need be at hand. */
struct carried {
    const uint8_t *head, *tail; /* the first and last FINGERPRINT_END_BYTES, or all of it */
    uint32_t length;
    uint8_t protocol;
    bool is_fragment;
};

enum {
    PAST_ROUTER, /* without MAC addresses, tags, TTL, DSCP, ECN and IP's options */
    PAST_NAT,    /* also without addresses, ports and checksums */
    FINGERPRINT_HASHES
};

struct fingerprint {
    uint64_t hashes[FINGERPRINT_HASHES];
    uint32_t span; /* the bytes of TCP data or of a fragment, which a device may cut elsewhere */
};

/* The frame was captured whole, and is IP. */
struct carried fingerprint_carried(const uint8_t *frame, const struct layers *layers);

/*
 * TCP data and fragments are known by their place alone, since they may be merged or split again.
 * This is the print of what starts `shift` bytes later.
 */
struct fingerprint fingerprint_of(const uint8_t *frame, const struct layers *layers,
                                  const struct carried *carried, int32_t shift);

/* Whether a sound device passes it on. `by_router` says that it is sent to a next hop. */
bool packet_is_forwardable(const uint8_t *frame, const struct layers *layers, bool by_router);
