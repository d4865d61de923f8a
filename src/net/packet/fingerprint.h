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

    /* The same, also without any tunnel. Outside one, they equal those two. */
    INNER_PAST_ROUTER,
    INNER_PAST_NAT,
    FINGERPRINT_HASHES
};

struct fingerprint {
    uint64_t hashes[FINGERPRINT_HASHES];
    uint32_t span; /* the bytes of TCP data or of a fragment, which a device may cut elsewhere */
};

/* A frame's innermost IP packet, and the hashes of any tunnel around it. */
struct unwrapped {
    const uint8_t *frame;
    struct layers layers;
    struct carried carried;
    bool is_tunnel;
    struct fingerprint tunnel;
};

/* The frame was captured whole, and is IP. */
struct unwrapped fingerprint_unwrap(const uint8_t *frame, const struct layers *layers);

/*
 * TCP data and fragments are known by their place alone, since they may be merged or split again.
 * This is the print of what starts `shift` bytes later.
 */
struct fingerprint fingerprint_of(const struct unwrapped *packet, int32_t shift);

/* Whether a sound device passes it on. `by_router` says that it is sent to a next hop. */
bool packet_is_forwardable(const uint8_t *frame, const struct layers *layers, bool by_router);
