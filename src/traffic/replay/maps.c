#include "traffic/replay/maps.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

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

static uint8_t mask_of(const struct network *network, uint32_t byte)
{
    uint32_t bits = network->prefix - 8 * byte;
    return (uint8_t)(bits >= 8 ? 0xff : 0xff00 >> bits);
}

static bool contains(const struct network *network, const uint8_t *address, uint32_t bytes)
{
    if (address_length(&network->address) != bytes)
        return false;
    for (uint32_t i = 0; 8 * i < network->prefix; i++)
        if ((address[i] ^ network->address.bytes[i]) & mask_of(network, i))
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

void address_map_apply(const struct networks *map, uint8_t *address, uint32_t bytes)
{
    for (size_t pair = 0; pair < map->count; pair += 2) {
        if (!contains(&map->items[pair], address, bytes))
            continue;
        const struct network *to = &map->items[pair + 1];
        for (uint32_t i = 0; 8 * i < to->prefix; i++)
            address[i] ^= (address[i] ^ to->address.bytes[i]) & mask_of(to, i);
        return;
    }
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
