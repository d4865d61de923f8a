/* The changes that a user asks for in each frame. Maps are written as for tcprewrite. */
#pragma once

#include "config/keys.h"
#include "net/packet/address.h"
#include "net/packet/edit.h"
#include "trace/pcap/link_types.h"

struct network {
    struct address address;
    uint32_t prefix;
};

/* Networks, or for a map, pairs of them. */
struct networks {
    struct network *items;
    size_t count;
};

enum side {
    SIDE_CLIENT,
    SIDE_SERVER,
    SIDES
};

struct rewrites {
    struct mac dmac[SIDES], smac[SIDES];
    bool sets_dmac, sets_smac;
    enum {
        VLAN_ADD,
        VLAN_DELETE,
        VLAN_KEEP
    } vlan;
    uint32_t vlan_tag; /* the whole tag, type and all */
    struct networks src_map, dst_map;
    const uint16_t *ports;
    int ttl;
    bool ttl_is_relative, sets_ttl;
    uint8_t class_mask[2], class_bits[2]; /* for IPv4 and IPv6 */
    bool fixes_checksums, enters_tunnels;
};

/* The row of each of these keys. An absent one leaves the result alone. */
#define MAP_TEXTS KEY_TEXT, ONE_OR_LIST(0, UINT32_MAX)

bool networks_parse(struct node node, bool in_pairs, struct networks *networks);
bool port_map_parse(struct node node, const uint16_t **ports);

bool networks_contain(const struct networks *networks, const uint8_t *address, uint32_t bytes);

/* Keeps `layers` up to date. True where an address or a port changed. */
bool rewrite_frame(const struct rewrites *rewrites, enum side side, struct ethernet_frame *frame,
                   struct layers *layers);

/* A shift_fence of `struct rewrites`: an address stays in each network that a map leads to. */
uint32_t rewrite_free_bits(const void *context, const uint8_t *address, uint32_t bytes);
