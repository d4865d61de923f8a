#include "traffic/replay/sides.h"

#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>
#include <netinet/tcp.h>

#include "util/random.h"

#define UNKNOWN SIDES
#define FIRST_UNPRIVILEGED_PORT 1024
#define FIRST_EPHEMERAL_PORT 32768

static enum side opposite(enum side side)
{
    return side == UNKNOWN ? UNKNOWN : side == SIDE_CLIENT ? SIDE_SERVER : SIDE_CLIENT;
}

static uint64_t hash_address(const uint8_t *address, uint32_t bytes)
{
    return bytes == 4 ? random_key(4, get32(address))
                      : random_key(random_key(6, get64(address)), get64(address + 8));
}

uint64_t flow_hash(const struct ethernet_frame *frame, const struct layers *layers)
{
    uint64_t hosts = random_key(hash_address(frame->bytes + layers->src_at, layers->address_bytes),
                                hash_address(frame->bytes + layers->dst_at, layers->address_bytes));
    return layers_have_ports(layers, frame->length)
               ? random_key(hosts, get32(frame->bytes + layers->transport_at))
               : hosts;
}

static uint32_t fingerprint(uint64_t hash)
{
    return ((uint32_t)(hash >> 32) | 2) & ~1U;
}

static enum side recall(const uint32_t *table, uint64_t hash)
{
    for (uint64_t way = 0; way < 2; way++) {
        uint32_t entry = table[hash % REMEMBERED_SIDES ^ way];
        if ((entry & ~1U) == fingerprint(hash))
            return entry & 1;
    }
    return UNKNOWN;
}

static void remember(uint32_t *table, uint64_t hash, enum side side)
{
    if (recall(table, hash) != UNKNOWN)
        return;
    table[hash % REMEMBERED_SIDES ^ 1] = table[hash % REMEMBERED_SIDES];
    table[hash % REMEMBERED_SIDES] = fingerprint(hash) | side;
}

static enum side by_protocol(const struct ethernet_frame *frame, const struct layers *layers)
{
    const uint8_t *header = frame->bytes + layers->transport_at;
    bool ipv6 = layers->version == 6;
    if (layers_have(layers, IPPROTO_TCP, 14, frame->length) && header[13] & TH_SYN)
        return header[13] & TH_ACK ? SIDE_SERVER : SIDE_CLIENT;
    if (!layers_have(layers, ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP, 1, frame->length))
        return UNKNOWN;
    if (*header == (ipv6 ? ICMP6_ECHO_REQUEST : ICMP_ECHO))
        return SIDE_CLIENT;
    return *header == (ipv6 ? ICMP6_ECHO_REPLY : ICMP_ECHOREPLY) ? SIDE_SERVER : UNKNOWN;
}

/* A server's port lies below a boundary that its client's does not. */
static enum side by_ports(const struct ethernet_frame *frame, const struct layers *layers,
                          uint32_t boundary)
{
    if (!layers_have_ports(layers, frame->length))
        return UNKNOWN;
    bool from_low = get16(frame->bytes + layers->transport_at) < boundary;
    bool to_low = get16(frame->bytes + layers->transport_at + 2) < boundary;
    return from_low == to_low ? UNKNOWN : from_low ? SIDE_SERVER : SIDE_CLIENT;
}

enum side sides_judge(struct sides *sides, const struct ethernet_frame *frame,
                      const struct layers *layers)
{
    uint64_t mac = random_key(2, get64(frame->bytes + MAC_BYTES) >> 16);
    uint64_t src = layers->address_bytes
                       ? hash_address(frame->bytes + layers->src_at, layers->address_bytes)
                       : mac;
    enum side known = recall(sides->hosts, src);
    /* What is not IP between two hosts follows its sender, and teaches nothing. */
    if (!layers->version || frame->bytes[0] & 1) {
        known = known == UNKNOWN ? recall(sides->hosts, mac) : known;
        return known == UNKNOWN ? SIDE_CLIENT : known;
    }
    uint64_t dst = hash_address(frame->bytes + layers->dst_at, layers->address_bytes);
    uint64_t pair = random_mix(src + dst);
    enum side of_lower = recall(sides->pairs, pair);
    if (of_lower != UNKNOWN && src != dst)
        return src < dst ? of_lower : opposite(of_lower);

    const enum side evidence[] = {
        by_protocol(frame, layers),
        by_ports(frame, layers, FIRST_UNPRIVILEGED_PORT),
        known,
        opposite(recall(sides->hosts, dst)),
        by_ports(frame, layers, FIRST_EPHEMERAL_PORT),
        SIDE_CLIENT,
    };
    const enum side *side = evidence;
    while (*side == UNKNOWN)
        side++;
    remember(sides->pairs, pair, src < dst ? *side : opposite(*side));
    remember(sides->hosts, src, *side);
    remember(sides->hosts, mac, *side);
    remember(sides->hosts, dst, opposite(*side));
    return *side;
}
