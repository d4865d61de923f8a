#include "traffic/replay/rewrite.h"

#include "net/packet/recorded.h"

#define TAG_AT (2 * MAC_BYTES)

static void map_address(const void *context, uint8_t *address, uint32_t bytes, bool is_source)
{
    const struct rewrites *rewrites = context;
    address_map_apply(is_source ? &rewrites->src_map : &rewrites->dst_map, address, bytes);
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
    if (rewrites->sets_dmac)
        memcpy(frame->bytes, rewrites->dmac[side].bytes, MAC_BYTES);
    if (rewrites->sets_smac)
        memcpy(frame->bytes + MAC_BYTES, rewrites->smac[side].bytes, MAC_BYTES);
    if (rewrites->vlan != VLAN_KEEP)
        change_tags(rewrites, frame, layers);
    if (layers->version)
        change_ip_header(rewrites, frame->bytes, layers);
    struct mapping mapping = {rewrites->src_map.count || rewrites->dst_map.count ? map_address
                                                                                 : NULL,
                              rewrites->ports, rewrites};
    return (mapping.address || mapping.ports) &&
           edit_map(frame->bytes, frame->length, layers, &mapping);
}
