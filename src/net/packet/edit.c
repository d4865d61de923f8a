#include "net/packet/edit.h"

#include <netinet/ip_icmp.h>

#define ICMPV6_FIRST_INFORMATIONAL 128

enum {
    PROTOCOL_OSPF = 89,
    PROTOCOL_VRRP = 112
};

static bool is_icmp4(const struct layers *layers)
{
    return layers->version == 4 && layers->protocol == IPPROTO_ICMP;
}

/* Where the transport's checksum is, or 0 where it has none that covers the addresses or a
 * quotation. */
static inline uint32_t checksum_at(const uint8_t *frame, uint32_t length,
                                   const struct layers *layers)
{
    uint8_t protocol = layers->protocol;
    bool ipv6 = layers->version == 6;
    uint32_t offset = 0;
    if (protocol == IPPROTO_TCP)
        offset = 16;
    else if (protocol == IPPROTO_UDP || protocol == IPPROTO_UDPLITE || protocol == IPPROTO_DCCP ||
             (ipv6 && protocol == PROTOCOL_VRRP))
        offset = 6;
    else if (is_icmp4(layers) || (ipv6 && (protocol == IPPROTO_ICMPV6 || protocol == IPPROTO_PIM)))
        offset = 2;
    else if (ipv6 && protocol == PROTOCOL_OSPF)
        offset = 12;
    if (offset == 0 || !layers_have(layers, protocol, offset + 2, length))
        return 0;
    uint32_t at = layers->transport_at + offset;
    return protocol == IPPROTO_UDP && get16(frame + at) == 0 ? 0 : at; /* its sender left it out */
}

static void put_checksum(uint8_t *at, uint16_t checksum, uint8_t protocol)
{
    put16(at, checksum == 0 && (protocol == IPPROTO_UDP || protocol == IPPROTO_UDPLITE) ? 0xffff
                                                                                        : checksum);
}

/* RFC 1624, for bytes whose sum went from `before` to `after`. */
static inline void adjust(uint8_t *checksum, uint64_t before, uint64_t after, uint8_t protocol)
{
    if (before != after)
        put_checksum(
            checksum,
            checksum_of((uint64_t)(uint16_t)~get16(checksum) + checksum_of(before) + after),
            protocol);
}

static inline uint64_t sum_of_addresses(const uint8_t *frame, const struct layers *layers)
{
    const uint8_t *src = frame + layers->src_at;
    const uint8_t *dst = frame + layers->final_dst_at;
    if (layers->address_bytes == 4)
        return (uint64_t)get16(src) + get16(src + 2) + get16(dst) + get16(dst + 2);
    return sum_of_bytes(src, layers->address_bytes) + sum_of_bytes(dst, layers->address_bytes);
}

/* Without its checksum. Each load is no wider than the store that may just have changed it. */
static inline uint64_t sum_of_ipv4_header(const uint8_t *frame, const struct layers *layers)
{
    if (layers->version != 4)
        return 0;
    const uint8_t *ip = frame + layers->network_at;
    uint64_t sum = (uint64_t)get32(ip) + get32(ip + 4) + get16(ip + 8) + get32(ip + 12);
    uint32_t options = layers->splittable_at - layers->network_at - IPV4_BYTES;
    if (LIKELY(options == 0))
        return sum + get16(ip + 16) + get16(ip + 18);
    return sum + sum_of_bytes(ip + 16, 4 + options);
}

static bool quotes_a_packet(const uint8_t *frame, uint32_t length, const struct layers *layers)
{
    if (layers->version == 6)
        return layers_have(layers, IPPROTO_ICMPV6, ICMP_BYTES, length) &&
               frame[layers->transport_at] < ICMPV6_FIRST_INFORMATIONAL;
    uint8_t type = layers_have(layers, IPPROTO_ICMP, ICMP_BYTES, length)
                       ? frame[layers->transport_at]
                       : ICMP_ECHO;
    return type == ICMP_DEST_UNREACH || type == ICMP_SOURCE_QUENCH || type == ICMP_REDIRECT ||
           type == ICMP_TIME_EXCEEDED || type == ICMP_PARAMETERPROB;
}

static bool map_headers(uint8_t *frame, uint32_t length, const struct layers *layers,
                        const struct mapping *mapping)
{
    uint64_t header_before = sum_of_ipv4_header(frame, layers);
    uint64_t before = sum_of_addresses(frame, layers);
    if (mapping->address) {
        mapping->address(mapping->context, frame + layers->src_at, layers->address_bytes, true);
        mapping->address(mapping->context, frame + layers->dst_at, layers->address_bytes, false);
        if (layers->final_dst_at != layers->dst_at)
            mapping->address(mapping->context, frame + layers->final_dst_at, layers->address_bytes,
                             false);
    }
    uint64_t after = sum_of_addresses(frame, layers);
    if (mapping->ports && layers_have_ports(layers, length)) {
        uint8_t *ports = frame + layers->transport_at;
        before += get32(ports);
        uint32_t mapped =
            (uint32_t)mapping->ports[get16(ports)] << 16 | mapping->ports[get16(ports + 2)];
        put32(ports, mapped);
        after += mapped;
    }
    if (layers->version == 4)
        adjust(frame + layers->network_at + 10, header_before, sum_of_ipv4_header(frame, layers),
               IPPROTO_IP);
    uint32_t checksum = checksum_at(frame, length, layers);
    if (checksum && !is_icmp4(layers))
        adjust(frame + checksum, before, after, layers->protocol);
    return before != after;
}

bool edit_map(uint8_t *frame, uint32_t length, const struct layers *layers,
              const struct mapping *mapping)
{
    if (layers->address_bytes == 0)
        return false;
    bool changed = map_headers(frame, length, layers, mapping);
    length = length < layers->end ? length : layers->end;
    if (!quotes_a_packet(frame, length, layers))
        return changed;
    struct layers quoted = {0};
    uint32_t at = layers->transport_at + ICMP_BYTES;
    if (!dissect_ip(frame, at, length, length, &quoted))
        return changed;
    uint64_t before = sum_of_bytes(frame + at, length - at);
    changed |= map_headers(frame, length, &quoted, mapping);
    adjust(frame + layers->transport_at + 2, before, sum_of_bytes(frame + at, length - at),
           layers->protocol);
    return changed;
}

void edit_fix_ip_checksum(uint8_t *frame, const struct layers *layers)
{
    if (layers->version != 4)
        return;
    put16(frame + layers->network_at + 10, checksum_of(sum_of_ipv4_header(frame, layers)));
}

static uint64_t sum_of_pseudo_header(const uint8_t *frame, const struct layers *layers,
                                     uint32_t covered)
{
    return is_icmp4(layers) ? 0 : sum_of_addresses(frame, layers) + layers->protocol + covered;
}

void edit_fix_checksums(uint8_t *frame, uint32_t length, const struct layers *layers)
{
    edit_fix_ip_checksum(frame, layers);
    uint8_t protocol = layers->protocol;
    uint32_t checksum = checksum_at(frame, length, layers);
    /* The others may cover only part of their packet. */
    bool covers_all = protocol == IPPROTO_TCP || protocol == IPPROTO_UDP ||
                      protocol == IPPROTO_ICMP || protocol == IPPROTO_ICMPV6;
    if (!checksum || !covers_all || layers->is_fragment || layers->end > length)
        return;
    uint32_t covered = layers->end - layers->transport_at;
    uint32_t own_length = protocol == IPPROTO_UDP ? get16(frame + layers->transport_at + 4) : 0;
    covered = own_length >= UDP_BYTES && own_length < covered ? own_length : covered;
    uint32_t before = checksum - layers->transport_at;
    uint64_t sum = sum_of_pseudo_header(frame, layers, covered) +
                   sum_of_words(frame + layers->transport_at, before) +
                   sum_of_bytes(frame + checksum + 2, covered - before - 2);
    put_checksum(frame + checksum, checksum_of(sum), protocol);
}

bool edit_checksum_is_unfinished(const uint8_t *frame, uint32_t length, const struct layers *layers)
{
    if (layers->version == 4 && get16(frame + layers->network_at + 10) == 0)
        return true;
    uint32_t checksum = checksum_at(frame, length, layers);
    return checksum && !is_icmp4(layers) &&
           get16(frame + checksum) ==
               sum_fold(sum_of_pseudo_header(frame, layers, layers->end - layers->transport_at));
}

void edit_set_end(uint8_t *frame, struct layers *layers, uint32_t end)
{
    uint32_t length = end - layers->network_at;
    if (layers->version == 4)
        put16(frame + layers->network_at + 2, length);
    else
        put16(frame + layers->network_at + 4, length - IPV6_BYTES);
    layers->end = end;
    layers->has_zero_length = false;
}
