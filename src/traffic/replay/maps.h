/* Address and port maps, written as for tcprewrite. */
#pragma once

#include "config/keys.h"
#include "net/packet/address.h"

struct network {
    struct address address;
    uint32_t prefix;
};

/* Networks, or for a map, pairs of them. */
struct networks {
    struct network *items;
    size_t count;
};

/* The row of each of these keys. An absent one leaves the result alone. */
#define MAP_TEXTS KEY_TEXT, ONE_OR_LIST(0, UINT32_MAX)

bool networks_parse(struct node node, bool in_pairs, struct networks *networks);
bool port_map_parse(struct node node, const uint16_t **ports);

bool networks_contain(const struct networks *networks, const uint8_t *address, uint32_t bytes);

/* The first pair that matches replaces the prefix. */
void address_map_apply(const struct networks *map, uint8_t *address, uint32_t bytes);
