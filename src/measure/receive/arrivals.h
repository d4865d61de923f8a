/*
 * What one port's frames go through on their way to the meter. Each thread parses its own, and then
 * counts them under one hold of the meter's lock.
 */
#pragma once

#include "measure/receive/hardware_clock.h"
#include "measure/receive/replay_log.h"
#include "measure/receive/tap.h"

#define ARRIVAL_BATCH 64

struct arrival_counts {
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

/* The meter's lock guards it. */
struct arrivals {
    struct hardware_clock card_clock; /* the card times the frames only if it is open */
    struct arrival_counts counts;
    struct replay_log *replays; /* or NULL */

    frame_taker *hand_over; /* takes the frames that are no test packets; or NULL */
    void *hand_over_context;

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

struct arrived_frame {
    const uint8_t *bytes;
    uint32_t length, size; /* that was kept, and on the wire */
    nanos time;            /* or NEVER */
    uint32_t stripped_tag; /* the type and TCI of one that the kernel took off, or 0 */
    bool is_for_port, is_timed_by_card;
    struct layers layers; /* arrivals_take() fills these in */
};

/* At most ARRIVAL_BATCH. */
void arrivals_take(struct arrivals *arrivals, struct tap *tap, struct arrived_frame *frames,
                   size_t count);

/* One of `count` rings that share a port's flows. It hears nothing until it is bound. NULL after an
 * error. */
struct tap *ring_tap_open(struct arrivals *arrivals, const char *interface, unsigned position,
                          unsigned count, struct error *error);

struct dpdk_device;
struct tap *dpdk_tap_open(struct arrivals *arrivals, struct dpdk_device *device, unsigned queue);
