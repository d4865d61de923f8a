/* Every frame that reaches an interface, through a ring that is shared with the kernel. */
#pragma once

#include "measure/receive/hardware_clock.h"
#include "measure/receive/replay_log.h"
#include "measure/receive/tap.h"
#include "net/host/netlink.h"

struct ring_counts {
    uint64_t packets, bytes; /* of test packets */
    uint64_t timed_by_card;  /* of those */
    uint64_t false_timestamps;

    /* Tagged frames with more tags, or MPLS, inside. The link counts them as dropped. */
    uint64_t unwanted;
};

/* Its `dst` has no family where there was none. */
struct last_packet {
    struct address src, dst;
    bool is_test;     /* by its stamp, or as a replay's */
    bool is_for_host; /* by its MAC address */
};

struct ring_tap {
    struct tap tap;
    uint8_t *ring;
    uint32_t blocks, next_block;
    struct hardware_clock card_clock; /* the kernel times the frames unless it is open */
    struct ring_counts counts;
    struct replay_log *replays; /* or NULL */

    struct last_packet last;
    unsigned unnoted;
    bool notes_all; /* that is for the host, since a test packet need have no stamp */

    /* Of the first test packet of the last run that had one. */
    struct destination {
        struct address address; /* its family is 0 for none */
        struct mac mac;
        uint8_t tag[VLAN_BYTES];
        bool is_tagged;
    } first_destination;
};

/* It hears nothing until it is bound. NULL after an error. */
struct ring_tap *ring_tap_open(const char *interface, struct error *error);
