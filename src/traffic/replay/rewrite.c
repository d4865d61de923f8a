#include "traffic/replay/rewrite.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

#include "net/packet/recorded.h"

#define TAG_AT (2 * MAC_BYTES)
#define PORTS 65536

/* Joins a list's texts with commas, and drops the spaces. */
static char *joined_text(struct node node)
{
    struct key_list list;
    if (!key_read_list(node, &(struct key){"", MAP_TEXTS}, &list))
        return NULL;
    size_t capacity = 1;
    for (size_t i = 0; i < list.count; i++)
        capacity += strlen(list.texts[i]) + 1;
    char *joined = arena_allocate(node.arena, capacity, 1);
    char *end = joined;
    for (size_t i = 0; i < list.count; i++) {
        if (i > 0)
            *end++ = ',';
        for (const char *text = list.texts[i]; *text; text++)
            if (!isspace((unsigned char)*text))
                *end++ = *text;
    }
    return joined;
}

/* Reads 10.0.0.0/8, [2001:db8::/32], or, where no colon can follow, 2001:db8::/32. Returns the
 * rest, or NULL. */
static const char *read_network(const char *text, bool in_pair, struct network *network)
{
    bool bracketed = *text == '[';
    text += bracketed;
    size_t length = strcspn(text, bracketed ? "/]" : in_pair ? "/:," : "/,");
    char address[64];
    snprintf(address, sizeof address, "%.*s", (int)length, text);
    if (!address_parse(address, &network->address))
        return NULL;
    text += length;
    unsigned long prefix = 8 * address_length(&network->address);
    if (bracketed && *text == ']') {
        bracketed = false;
        text++;
    }
    char *end = (char *)text;
    if (*text == '/' && isdigit((unsigned char)text[1]))
        prefix = strtoul(text + 1, &end, 10);
    network->prefix = (uint32_t)prefix;
    return prefix > 8 * address_length(&network->address) || (bracketed && *end != ']')
               ? NULL
               : end + bracketed;
}

bool networks_parse(struct node node, bool in_pairs, struct networks *networks)
{
    const char *text = node.json ? joined_text(node) : "";
    if (!text || !*text)
        return text != NULL;
    size_t most = 2;
    for (const char *at = text; *at; at++)
        most += *at == ',' ? 2 : 0;
    if (most > 2 * LIMIT_NETWORKS)
        return node_fail(node, "that is over the limit of %d entries; use wider prefixes",
                         LIMIT_NETWORKS);
    *networks = (struct networks){arena_allocate(node.arena, most, sizeof(struct network)), 0};
    for (const char *at = text; *at; at += *at == ',') {
        const char *entry = at;
        struct network *pair = &networks->items[networks->count];
        networks->count += 1 + in_pairs;
        at = read_network(at, in_pairs, pair);
        if (in_pairs)
            at = at && *at == ':' ? read_network(at + 1, true, pair + 1) : NULL;
        if (!at || (*at && *at != ',') ||
            (in_pairs && pair[0].address.family != pair[1].address.family))
            return node_fail(node, "cannot read \"%.*s\"; write %s", (int)strcspn(entry, ","),
                             entry,
                             in_pairs ? "pairs of one IP version, such as 10.0.0.0/8:198.18.0.0/15 "
                                        "or [2001:db8::/32]:[2001:2::/48]"
                                      : "auto, or networks such as 10.0.0.0/8,2001:db8::/32");
    }
    return true;
}

/* Of the four bytes from `byte` on, where the prefix reaches them. */
static uint32_t mask_of(const struct network *network, uint32_t byte)
{
    uint32_t bits = network->prefix - 8 * byte;
    return bits >= 32 ? UINT32_MAX : ~(UINT32_MAX >> bits);
}

/* The bits of the prefix in which those bytes differ from the network's. */
static inline uint32_t difference_at(const struct network *network, const uint8_t *address,
                                     uint32_t byte)
{
    return (get32(address + byte) ^ get32(network->address.bytes + byte)) & mask_of(network, byte);
}

static inline bool contains(const struct network *network, const uint8_t *address, uint32_t bytes)
{
    if (address_length(&network->address) != bytes)
        return false;
    for (uint32_t i = 0; 8 * i < network->prefix; i += 4)
        if (difference_at(network, address, i))
            return false;
    return true;
}

bool networks_contain(const struct networks *networks, const uint8_t *address, uint32_t bytes)
{
    for (size_t i = 0; i < networks->count; i++)
        if (contains(&networks->items[i], address, bytes))
            return true;
    return false;
}

/* The first pair that matches replaces the prefix. */
static bool address_map_apply(const struct networks *map, uint8_t *address, uint32_t bytes)
{
    for (size_t pair = 0; pair < map->count; pair += 2) {
        if (!contains(&map->items[pair], address, bytes))
            continue;
        const struct network *to = &map->items[pair + 1];
        uint32_t differences = 0;
        for (uint32_t i = 0; 8 * i < to->prefix; i += 4) {
            uint32_t difference = difference_at(to, address, i);
            put32(address + i, get32(address + i) ^ difference);
            differences |= difference;
        }
        return differences != 0;
    }
    return false;
}

static const char *read_port(const char *text, unsigned long *port)
{
    char *end = NULL;
    *port = isdigit((unsigned char)*text) ? strtoul(text, &end, 10) : PORTS;
    return *port < PORTS ? end : NULL;
}

bool port_map_parse(struct node node, const uint16_t **ports)
{
    const char *text = node.json ? joined_text(node) : "";
    if (!text || !*text)
        return text != NULL;
    uint16_t *table = arena_allocate(node.arena, PORTS, sizeof *table);
    bool *is_mapped = arena_allocate(node.arena, PORTS, sizeof *is_mapped);
    for (size_t port = 0; port < PORTS; port++)
        table[port] = (uint16_t)port;
    for (const char *at = text; *at; at += *at == ',') {
        /* Ports without a target of their own share the next one: 80,8000-8999:8080. */
        const char *colon = strchr(at, ':');
        unsigned long first = 0;
        unsigned long target = 0;
        const char *after = colon ? read_port(colon + 1, &target) : NULL;
        at = after ? read_port(at, &first) : NULL;
        unsigned long last = first;
        if (at && *at == '-')
            at = read_port(at + 1, &last);
        if (at && at == colon)
            at = after;
        if (!at || last < first || (*at && *at != ',' && *at != '+'))
            return node_fail(node,
                             "cannot read \"%.60s\"; write ports up to 65535 as FROM:TO, such as "
                             "80:8080,5000-5999:53",
                             text);
        for (unsigned long port = first; port <= last; port++) {
            table[port] = is_mapped[port] ? table[port] : (uint16_t)target;
            is_mapped[port] = true;
        }
        at += *at == '+';
    }
    *ports = table;
    return true;
}

static bool map_address(const void *context, uint8_t *address, uint32_t bytes, bool is_source)
{
    const struct rewrites *rewrites = context;
    return address_map_apply(is_source ? &rewrites->src_map : &rewrites->dst_map, address, bytes);
}

static uint32_t free_bits_in(const struct networks *map, const uint8_t *address, uint32_t bytes)
{
    uint32_t bits = SHIFTED_BITS;
    for (size_t to = 1; to < map->count; to += 2) {
        uint32_t host_bits = 8 * bytes - map->items[to].prefix;
        if (host_bits < 32 &&
            networks_contain(&(struct networks){map->items + to, 1}, address, bytes))
            bits &= (1U << host_bits) - 1;
    }
    return bits;
}

uint32_t rewrite_free_bits(const void *context, const uint8_t *address, uint32_t bytes)
{
    const struct rewrites *rewrites = context;
    return free_bits_in(&rewrites->src_map, address, bytes) &
           free_bits_in(&rewrites->dst_map, address, bytes);
}

static void change_tags(const struct rewrites *rewrites, struct ethernet_frame *frame,
                        struct layers *layers)
{
    uint8_t *tag = frame->bytes + TAG_AT;
    if (rewrites->vlan == VLAN_ADD) {
        memmove(tag + VLAN_BYTES, tag, frame->length - TAG_AT);
        put32(tag, rewrites->vlan_tag);
        frame->length += VLAN_BYTES;
        frame->size += VLAN_BYTES;
    } else if (layers->tags > 0 && frame->length >= ETHERNET_BYTES + VLAN_BYTES) {
        frame->length -= VLAN_BYTES;
        frame->size -= VLAN_BYTES;
        memmove(tag, tag + VLAN_BYTES, frame->length - TAG_AT);
    }
    dissect_frame(frame->bytes, frame->length, frame->size, layers);
}

static void change_ip_header(const struct rewrites *rewrites, uint8_t *frame,
                             const struct layers *layers)
{
    bool ipv6 = layers->version == 6;
    uint8_t *ip = frame + layers->network_at;
    uint8_t *ttl = ip + (ipv6 ? 7 : 8);
    if (!rewrites->sets_ttl && !rewrites->class_mask[ipv6])
        return;
    if (rewrites->sets_ttl) {
        int moved = *ttl + rewrites->ttl;
        *ttl = (uint8_t)(!rewrites->ttl_is_relative ? rewrites->ttl
                         : moved < 1                ? 1
                         : moved > UINT8_MAX        ? UINT8_MAX
                                                    : moved);
    }
    int shift = ipv6 ? 4 : 0;
    put16(ip, (get16(ip) & ~((uint32_t)rewrites->class_mask[ipv6] << shift)) |
                  (uint32_t)rewrites->class_bits[ipv6] << shift);
    edit_fix_ip_checksum(frame, layers);
}

bool rewrite_frame(const struct rewrites *rewrites, enum side side, struct ethernet_frame *frame,
                   struct layers *layers)
{
    if (rewrites->vlan != VLAN_KEEP)
        change_tags(rewrites, frame, layers);
    if (layers->version)
        change_ip_header(rewrites, frame->bytes, layers);
    bool maps_addresses = rewrites->src_map.count || rewrites->dst_map.count;
    struct mapping mapping = {.address = maps_addresses ? map_address : NULL,
                              .ports = rewrites->ports,
                              .context = rewrites,
                              .levels = rewrites->enters_tunnels ? MAP_EVERY_LEVEL : MAP_OUTERMOST};
    bool changed = (mapping.address || mapping.ports) &&
                   edit_map(frame->bytes, frame->length, layers, &mapping);
    /* After the map, so that they win over a group's own MAC. */
    if (rewrites->sets_dmac)
        memcpy(frame->bytes, rewrites->dmac[side].bytes, MAC_BYTES);
    if (rewrites->sets_smac)
        memcpy(frame->bytes + MAC_BYTES, rewrites->smac[side].bytes, MAC_BYTES);
    return changed;
}
