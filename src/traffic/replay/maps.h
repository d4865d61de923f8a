/* Address and port maps, written as for tcprewrite. */
#pragma once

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

/* Each takes text with commas, or a list of such texts, and leaves the result alone if it is
 * absent. */
bool networks_parse(struct node node, struct networks *networks);
bool address_map_parse(struct node node, struct networks *map);
bool port_map_parse(struct node node, const uint16_t **ports);

bool networks_contain(const struct networks *networks, const uint8_t *address, uint32_t bytes);

/* The first pair that matches replaces the prefix. */
void address_map_apply(const struct networks *map, uint8_t *address, uint32_t bytes);
