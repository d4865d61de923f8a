/* A frame from a capture, ready to send. */
#pragma once

#include "net/packet/packet.h"

enum {
    RECORDED_FROM_SERVER = 1,
    RECORDED_TOO_BIG = 2, /* it has no bytes, and counts as dropped */
    RECORDED_STARTS_PASS = 4,
    RECORDED_STARTS_BLOCK = 8,
    RECORDED_TUNNEL = 16,         /* a clone moves what it carries, and not its own addresses */
    RECORDED_CHECKSUMS_HOLD = 32, /* so a clone need only adjust them */
};

/* In a replay that is spread, the top bits of `flow` are its lane. */
#define RECORDED_LANE_SHIFT 10

#define SHIFTED_BITS 0xffffffU

/* Says which of an address's SHIFTED_BITS may change. */
struct shift_fence {
    uint32_t (*free_bits)(const void *context, const uint8_t *address, uint32_t bytes);
    const void *context;
    const uint16_t *ports; /* the port map that the frames have been through, or NULL */
};

struct recorded {
    const struct shift_fence *fence;    /* or NULL */
    nanos gap;                          /* since the one before */
    uint32_t length, size;              /* kept, and on the wire */
    uint16_t payload_at, payload_bytes; /* for a UDP socket */
    uint16_t flow;
    uint8_t traffic_class;
    uint8_t flags;
};

/* The bytes follow their header. */
static inline const uint8_t *recorded_bytes(const struct recorded *recorded)
{
    return (const uint8_t *)(recorded + 1);
}

/*
 * Writes the packet's `size` bytes, with zeros where the capture has none. Its `ordinal` is added
 * to the low 24 bits of each unicast address, or to those that its fence leaves free.
 */
void recorded_write(const struct packet *packet, uint8_t *out);
