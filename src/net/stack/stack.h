/*
 * How to write a frame of any headers. All that is constant is in `bytes`, and the rest is written
 * over zeros there. A checksum is linear in what varies, so none reads the frame or waits for
 * another.
 */
#pragma once

#include "net/packet/frame_lanes.h"

/* In the order in which they are written. */
enum patch_kind {
    PATCH_RANGE,
    PATCH_COPY_ADDRESS,
    PATCH_COPY_PORT,
    PATCH_TCP_SEQUENCE,
    PATCH_ECHO_SEQUENCE,
    PATCH_RTP,

    /* These follow from other bytes of the frame. */
    PATCH_GROUP_MAC,  /* of the address at `from`, or else `otherwise` */
    PATCH_SENDER_MAC, /* the frame's own, which its interface chooses */
    PATCH_FLOW_HASH   /* of the addresses at `from`, and the ports */
};

/* A field that differs from packet to packet. */
struct patch {
    enum patch_kind kind;
    struct field field;
    const struct range *range;
    uint32_t from, address_bytes;
    uint32_t ports_at, port_bytes;
    uint64_t otherwise;
};

/* Each layer may add two patches of its own, and copies add two. */
#define MOST_PATCHES (LIMIT_VARIED_FIELDS + 2 * LIMIT_LAYERS + 2)

/* What a checksum depends on. */
enum {
    VARIABLE_SIZE,
    VARIABLE_PAYLOAD, /* its sum */
    VARIABLE_FIRST_PATCH,
    VARIABLES = VARIABLE_FIRST_PATCH + MOST_PATCHES
};

/* 16 bits at `at`, which count the bytes from `from` to the frame's end. */
struct length_field {
    uint32_t at, from;
};

struct term {
    uint32_t variable, weight;
};

struct checksum_field {
    uint32_t at;
    uint32_t constant;
    uint16_t zero; /* what is written for 0: in UDP that would mean "no checksum" */
    uint32_t term_count;
    const struct term *terms;
};

struct stack {
    const uint8_t *bytes;       /* the headers, and then any given payload */
    uint32_t given_bytes;       /* of that payload */
    const uint32_t *given_sums; /* of its first 0, 1, 2... bytes */

    const struct patch *patches;
    const struct length_field *lengths;
    const struct checksum_field *checksums;
    uint32_t patch_count, length_count, checksum_count;
};

/* As frame_lanes_write(), for a frame that has a stack, on any processor. */
size_t stack_write_groups(const struct frame *frame, const struct packet *packets, size_t count,
                          struct stamp_time time, uint8_t *const *outs);
