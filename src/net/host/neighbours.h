/*
 * The MAC addresses of one link's next hops. It asks for them itself, so that it works on a port
 * with no address and under any VLAN tags, and follows them as they change.
 */
#pragma once

#include "net/host/netlink.h"
#include "net/packet/frame.h"
#include "util/limits.h"

struct neighbour {
    struct address address, asker;
    uint8_t tags[LIMIT_VLAN_TAGS * VLAN_BYTES];
    size_t tag_bytes;
    struct mac mac;
    bool is_known;
    bool is_awaited;     /* by sources that have gone on without it */
    bool is_static;      /* in the kernel's table, so the link has no say */
    unsigned unanswered; /* requests in a row */
    unsigned waiters;    /* in neighbours_await() */
    nanos ask_at;
};

struct neighbours {
    const struct link *link;
    int fd; /* negative until a next hop is needed */
    struct neighbour *known;
    size_t count, capacity;
    bool has_changes;
};

void neighbours_init(struct neighbours *neighbours, const struct link *link);
void neighbours_free(struct neighbours *neighbours);

/* Gives the position in `known` of the frame's next hop. `gateway` replaces the routing table where
 * it has a family. */
bool neighbours_add(struct neighbours *neighbours, const struct address *gateway,
                    const struct frame *frame, size_t *position, struct error *error);

/*
 * Whether it has answered by this monotonic time. Other changes run meanwhile. If not, either give
 * up, or set `is_awaited` for neighbours_watch() to go on asking.
 */
bool neighbours_await(struct neighbours *neighbours, size_t position, nanos deadline);

/* It is always false, with the advice for a silent next hop. */
bool neighbours_give_up(struct neighbours *neighbours, size_t position, bool is_gateway,
                        struct error *error);

/* After the carrier was lost, another device may be on the cable. */
void neighbours_expire(struct neighbours *neighbours);

/* Reads and asks without waiting. True if a MAC address has changed since the last call. */
bool neighbours_watch(struct neighbours *neighbours);
