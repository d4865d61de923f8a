/* The values of header fields: plain ones, and ranges that are drawn from for each packet. */
#pragma once

#include "config/keys.h"
#include "net/packet/packet.h"
#include "util/variates.h"

/* Where a field lies: `bytes` bytes at an even offset, moved up by `shift` bits. */
struct field {
    uint8_t offset, bytes, shift;
    bool in_ip_sum, in_transport_sum;
};

struct sums {
    uint64_t ip, transport;
};

struct range {
    struct range *next;
    struct field field;
    uint128 from, last_step; /* `to` less `from` */
    enum {
        PICK_NEXT,
        PICK_RANDOM,
        PICK_ZIPF
    } pick;
    struct zipf zipf;
    uint64_t key;
};

#define DSCP_NAMES                                                                                 \
    "BE DF LE EF VA CS0 CS1 CS2 CS3 CS4 CS5 CS6 CS7 AF11 AF12 AF13 AF21 AF22 AF23 "                \
    "AF31 AF32 AF33 AF41 AF42 AF43"

/* For the rows of keys that hold one. */
#define DSCP KEY_WHOLE, RANGE(0, 63), .words = DSCP_NAMES

/* Reads a plain value, or one end of a range. */
bool field_value_read(struct node node, const struct key *key, const struct field *field,
                      uint128 *value);

/* A number, names such as "SYN,ACK", or a list of names. */
bool read_tcp_flags(struct node node, const struct key *key, uint8_t *flags);

extern const struct key range_keys[];

/* `key` is the row of the field. */
bool range_parse(struct node node, const struct key *key, struct range *range);

/* Sets the field's bits, which must be 0, and returns what they add to a checksum. */
uint64_t field_put(const struct field *field, uint8_t *frame, uint128 value);

/* Draws and writes each range of the list. */
struct sums ranges_write(const struct range *ranges, const struct packet *packet, uint8_t *frame);
