/* How the values of header fields are written in a scenario. */
#pragma once

#include "config/keys.h"
#include "net/packet/range.h"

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
