/* The fields of headers: where one lies, and how its value is written in a scenario. */
#pragma once

#include "config/keys.h"
#include "net/packet/wire.h"

/* `bits` bits, which end `shift` bits short of the end of `bytes` bytes. */
struct field {
    uint32_t offset;
    uint8_t bytes, shift, bits;
};

static inline struct field field_at_bit(uint32_t bit, uint32_t bits)
{
    uint32_t bytes = (bit % 8 + bits + 7) / 8;
    return (struct field){bit / 8, (uint8_t)bytes, (uint8_t)(8 * bytes - bit % 8 - bits),
                          (uint8_t)bits};
}

static inline uint128 field_most(struct field field)
{
    return ~(uint128)0 >> (128 - field.bits);
}

uint128 field_get(struct field field, const uint8_t *frame);
void field_set(struct field field, uint8_t *frame, uint128 value);

#define DSCP_NAMES                                                                                 \
    "BE DF LE EF VA CS0 CS1 CS2 CS3 CS4 CS5 CS6 CS7 AF11 AF12 AF13 AF21 AF22 AF23 "                \
    "AF31 AF32 AF33 AF41 AF42 AF43"

extern const uint16_t dscp_codes[];

/* For the rows of keys that hold these. */
#define DSCP KEY_WHOLE, RANGE(0, 63), .words = DSCP_NAMES, .codes = dscp_codes
#define ECN_NAMES "Not-ECT ECT1 ECT0 CE"
#define TCP_FLAGS                                                                                  \
    KEY_WHOLE, RANGE(0, UINT8_MAX), .may_be_text = true, ONE_OR_LIST(0, UINT32_MAX),               \
                                    .help = "a number, or names such as SYN,ACK"

/* One value, as the field's row describes it. An address must have `bits` bits. */
bool field_value_read(struct node node, const struct key *key, uint32_t bits, uint128 *value);

/* Bytes written in hex, into the node's arena. */
bool node_hex(struct node node, const uint8_t **bytes, size_t *length);
