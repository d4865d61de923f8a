#include "net/packet/transport_checksum.h"

enum {
    GRE_HAS_CHECKSUM = 0x80,
    PIM_REGISTER_BYTES = 8
};

/* The field's offset in the header, or 0. */
static uint32_t offset_of(const struct layers *layers)
{
    bool ipv6 = layers->version == 6;
    switch (layers->protocol) {
    case IPPROTO_ICMP:
    case IPPROTO_IGMP:
        return ipv6 ? 0 : 2;
    case IPPROTO_ICMPV6:
        return ipv6 ? 2 : 0;
    case IPPROTO_PIM:
        return 2;
    case IPPROTO_GRE:
    case PROTOCOL_HIP:
        return 4;
    case IPPROTO_MH:
        return ipv6 ? 4 : 0;
    case IPPROTO_UDPLITE:
    case IPPROTO_DCCP:
    case PROTOCOL_VRRP:
        return 6;
    case PROTOCOL_OSPF:
        return ipv6 ? 12 : 0;
    default:
        return 0;
    }
}

/*
 * For version 3 over IPv4, RFC 9568 has no pseudo-header, while RFC 5798 was mostly read as having
 * one. Routers do both, so the packet's own checksum decides.
 */
static bool vrrp_has_pseudo_header(const uint8_t *frame, uint32_t length,
                                   const struct layers *layers)
{
    const uint8_t *header = frame + layers->transport_at;
    if (layers->version == 6 || header[0] >> 4 != 3)
        return layers->version == 6;
    if (layers->end > length)
        return true;
    uint32_t bytes = layers->end - layers->transport_at;
    uint64_t sum = sum_of_bytes(header, bytes);
    return checksum_of(sum) != 0 ||
           checksum_of(sum + sum_of_pseudo_addresses(frame, layers) + PROTOCOL_VRRP + bytes) == 0;
}

struct transport_checksum transport_checksum_of_others(const uint8_t *frame, uint32_t length,
                                                       const struct layers *layers)
{
    uint32_t offset = offset_of(layers);
    if (offset == 0 || !layers_have(layers, layers->protocol, offset + 2, length))
        return (struct transport_checksum){0};
    const uint8_t *header = frame + layers->transport_at;
    uint32_t bytes = layers->end - layers->transport_at;
    struct transport_checksum own = {layers->transport_at + offset, layers->version == 6, false,
                                     bytes, bytes};
    switch (layers->protocol) {
    case IPPROTO_GRE:
        own.at = header[0] & GRE_HAS_CHECKSUM ? own.at : 0;
        own.has_pseudo_header = false;
        break;
    case IPPROTO_UDPLITE:
        own.has_pseudo_header = own.avoids_zero = true;
        own.covered = get16(header + 4) ? get16(header + 4) : bytes;
        break;
    case IPPROTO_DCCP:
        own.has_pseudo_header = true;
        own.covered = header[5] & 0x0f ? 4 * (header[4] + (header[5] & 0x0fU) - 1) : bytes;
        break;
    case PROTOCOL_HIP:
    case IPPROTO_MH:
        own.has_pseudo_header = true;
        own.covered = own.pseudo_length = 8 + 8U * header[1];
        break;
    case IPPROTO_PIM:
        if (header[0] == PIM_REGISTER)
            own.covered = own.pseudo_length = PIM_REGISTER_BYTES;
        break;
    case PROTOCOL_OSPF: /* with an authentication trailer, RFC 7166 leaves the checksum out */
        own.covered = own.pseudo_length = get16(header + 2);
        own.at = own.covered < bytes && get16(header + offset) == 0 ? 0 : own.at;
        break;
    case PROTOCOL_VRRP:
        own.has_pseudo_header = vrrp_has_pseudo_header(frame, length, layers);
        break;
    default:
        break;
    }
    if (own.covered > bytes && layers->is_fragment)
        own.covered = bytes;
    if (own.covered > bytes || own.covered < offset + 2)
        own.covered = 0;
    return own;
}

uint64_t sum_of_ipv6_pseudo_addresses(const uint8_t *frame, const struct layers *layers)
{
    uint64_t src = sum_of_bytes(frame + layers->home_src_at, 16);
    if (LIKELY(!layers->rpl_route_at))
        return src + sum_of_bytes(frame + layers->final_dst_at, 16);
    const uint8_t *header = frame + layers->rpl_route_at;
    struct rpl_route route = rpl_route_of(header);
    uint8_t last[16];
    memcpy(last, frame + layers->dst_at, sizeof last);
    memcpy(last + sizeof last - route.last_bytes, header + route.last_at, route.last_bytes);
    return src + sum_of_bytes(last, sizeof last);
}

/* The sum is the same in either byte order but for a swap, so only its result is swapped. */
static uint64_t sum_of_payload(const uint8_t *bytes, size_t length)
{
    typedef uint64_t pair __attribute__((vector_size(16)));
    pair low = {0}, high = {0};
    size_t i = 0;
    for (pair first, second; i + 2 * sizeof(pair) <= length; i += 2 * sizeof(pair)) {
        memcpy(&first, bytes + i, sizeof first);
        memcpy(&second, bytes + i + sizeof first, sizeof second);
        low += (first & UINT32_MAX) + (second & UINT32_MAX);
        high += (first >> 32) + (second >> 32);
    }
    return be16toh(sum_fold(low[0] + low[1] + high[0] + high[1])) +
           sum_of_bytes(bytes + i, length - i);
}

bool transport_checksum_compute(const uint8_t *frame, uint32_t length, const struct layers *layers,
                                const struct transport_checksum *checksum, uint16_t *value)
{
    uint32_t end = layers->transport_at + checksum->covered;
    if (!checksum->at || !checksum->covered || layers->is_fragment || end > length)
        return false;
    *value = checksum_of(
        sum_of_pseudo_header(frame, layers, checksum) +
        sum_of_words(frame + layers->transport_at, checksum->at - layers->transport_at) +
        sum_of_payload(frame + checksum->at + 2, end - checksum->at - 2));
    *value = *value == 0 && checksum->avoids_zero ? 0xffff : *value;
    return true;
}
