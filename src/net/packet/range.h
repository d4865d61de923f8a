/* Header fields that are drawn for each packet. */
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

extern const struct key range_keys[];

/* `key` is the row of the field. */
bool range_parse(struct node node, const struct key *key, struct range *range);

/* Sets the field's bits, which must be 0, and returns what they add to a checksum. */
uint64_t field_put(const struct field *field, uint8_t *frame, uint128 value);

/* Draws and writes each range of the list. */
struct sums ranges_write(const struct range *ranges, const struct packet *packet, uint8_t *frame);
