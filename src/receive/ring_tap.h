/* Every frame that reaches an interface, through a ring that is shared with the kernel. */
#pragma once

#include "net/netlink.h"
#include "receive/hardware_clock.h"
#include "receive/replay_log.h"
#include "receive/tap.h"

struct ring_counts {
    uint64_t packets, bytes; /* of test packets */
    uint64_t timed_by_card;  /* of those */
    uint64_t false_timestamps;

    /* Frames of any kind whose protocol the host may not speak, such as MPLS. */
    uint64_t unknown_tagged, unknown_untagged;
};

struct ring_tap {
    struct tap tap;
    uint8_t *ring;
    uint32_t blocks, next_block;
    struct hardware_clock card_clock;
    struct ring_counts counts;
    struct replay_log *replays; /* or NULL */

    /* Where the first test packet of the last run that had one was going. */
    struct sighting {
        struct address address; /* its family is 0 for none */
        struct mac mac;
        uint8_t tag[VLAN_BYTES];
        bool is_tagged;
    } sighting;

    /* Of a test packet that the host took for its own to route; its family is 0 for none. */
    struct address own_destination;
    bool notes_destination;
};

/* It hears nothing until it is bound. NULL after an error. */
struct ring_tap *ring_tap_open(const char *interface, struct error *error);

/* The first returns false where the card cannot time frames. The kernel does until it is called. */
bool ring_tap_use_card_clock(struct ring_tap *own, const char *interface, struct error *error);
void ring_tap_use_kernel_clock(struct ring_tap *own);
