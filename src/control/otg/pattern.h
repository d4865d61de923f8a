/* The API's patterns, which give a field's values, as the ranges of `layers`. */
#pragma once

#include "config/keys.h"
#include "control/otg/reading.h"

/* One of the API's fields, and where its bits go. */
struct otg_field {
    const char *name; /* NULL ends a table */
    uint8_t bits;
    const char *key; /* in the layer; NULL where only the usual value can be sent */
    uint32_t usual;
    int shift; /* to the left, within that key, which several fields may share */
    bool is_address;
    bool has_auto;  /* which is then the usual choice */
    bool is_filled; /* by the layer where it is absent, because no packet wants its usual value */
};

/* Sets the members of `layer`, whose rows are `keys`. `others` are the caller's to read. */
bool otg_read_fields(struct otg_reading *reading, const struct node *header,
                     const struct otg_field *fields, const char *others, const struct key *keys,
                     json_t *layer);

/* For a field that must not vary. `value` starts as its usual one. */
bool otg_read_constant(struct node node, uint8_t bits, uint64_t *value);

/* As a scenario writes an address, or a number. */
json_t *otg_value_json(const struct otg_field *field, uint128 value);
