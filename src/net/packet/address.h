/* IP and MAC addresses. */
#pragma once

#include <sys/socket.h>

#include "config/node.h"
#include "net/packet/wire.h"

/* These are in the blocks that are set aside for benchmarks. */
#define DEFAULT_SRC_IPV4 "198.18.0.1"
#define DEFAULT_DST_IPV4 "198.19.0.1"
#define DEFAULT_SRC_IPV6 "2001:2::1"
#define DEFAULT_DST_IPV6 "2001:2:0:1::1"

struct address {
    int family; /* AF_INET, AF_INET6, or AF_UNSPEC for none */
    uint8_t bytes[16];
};

struct mac {
    uint8_t bytes[MAC_BYTES];
};

struct address_text {
    char text[48];
};

static inline size_t address_length(const struct address *address)
{
    return address->family == AF_INET6 ? 16 : 4;
}

static inline bool address_equal(const struct address *a, const struct address *b)
{
    return a->family == b->family && memcmp(a->bytes, b->bytes, address_length(a)) == 0;
}

/* These two take an address as it stands in a packet, of 4 or 16 bytes. */
static inline bool is_multicast(const uint8_t *address, size_t bytes)
{
    return bytes == 4 ? address[0] >> 4 == 0xe : address[0] == 0xff;
}

static inline void write_multicast_mac(const uint8_t *group, size_t bytes, uint8_t *mac)
{
    uint32_t low = get32(group + bytes - 4);
    put16(mac, bytes == 4 ? 0x0100 : 0x3333);
    put32(mac + 2, bytes == 4 ? 0x5e000000 | (low & 0x7fffff) : low);
}

struct address address_from_bytes(int family, const void *bytes);
bool address_parse(const char *text, struct address *address);
struct address_text address_format(const struct address *address);

/* Takes 02:00:00:00:00:01, 02-00-00-00-00-01 and 0200.0000.0001. */
bool mac_parse(const char *text, struct mac *mac);

/* The MAC that a multicast or broadcast address maps to; false for any other address. */
bool address_group_mac(const struct address *address, struct mac *mac);

bool node_address(struct node node, struct address *address);
bool node_mac(struct node node, struct mac *mac);
