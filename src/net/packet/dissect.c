#include "net/packet/dissect.h"

#include <netinet/ip.h>

enum {
    TYPE_REVERSE_ARP = 0x8035,
    TYPE_OLD_OUTER_VLAN = 0x9100,
    OPTION_HOME_ADDRESS = 201
};

static void find_source_route(const uint8_t *frame, uint32_t at, uint32_t end,
                              struct layers *layers)
{
    for (uint32_t length; at + 2 < end && frame[at] != IPOPT_END; at += length) {
        length = frame[at] == IPOPT_NOP ? 1 : frame[at + 1];
        if (length == 0 || at + length > end)
            return;
        if ((frame[at] == IPOPT_LSRR || frame[at] == IPOPT_SSRR) && length >= 7 &&
            frame[at + 2] <= length)
            layers->final_dst_at = at + length - 4;
    }
}

static void pass_authentication(const uint8_t *frame, uint32_t length, struct layers *layers)
{
    uint32_t at = layers->transport_at;
    if (layers_have(layers, IPPROTO_AH, 8, length) &&
        layers_have(layers, IPPROTO_AH, extension_bytes(IPPROTO_AH, frame + at), length)) {
        layers->protocol = frame[at];
        layers->transport_at += extension_bytes(IPPROTO_AH, frame + at);
    }
}

static bool dissect_ipv4(const uint8_t *frame, uint32_t at, uint32_t length, uint32_t size,
                         struct layers *layers)
{
    const uint8_t *ip = frame + at;
    uint32_t header = 4 * (ip[0] & 0x0fU);
    if (header < IPV4_BYTES || at + header > length || (get16(ip + 2) && get16(ip + 2) < header))
        return false;
    layers->address_bytes = 4;
    layers->home_src_at = layers->src_at = at + 12;
    layers->final_dst_at = layers->dst_at = at + 16;
    layers->has_zero_length = get16(ip + 2) == 0;
    layers->end = layers->has_zero_length ? size : at + get16(ip + 2);
    layers->fragment_id = get16(ip + 4);
    layers->more_fragments = get16(ip + 6) & IP_MF;
    layers->fragment_offset = 8U * (get16(ip + 6) & IP_OFFMASK);
    layers->is_fragment = layers->more_fragments || layers->fragment_offset;
    layers->splittable_at = at + header;
    layers->splittable_protocol_at = at + 9;
    layers->protocol = ip[9];
    layers->transport_at = layers->fragment_offset ? 0 : at + header;
    find_source_route(frame, at + IPV4_BYTES, at + header, layers);
    if (UNLIKELY(layers->protocol == IPPROTO_AH) && !layers->is_fragment)
        pass_authentication(frame, length, layers);
    return true;
}

static void find_home_address(const uint8_t *frame, uint32_t at, uint32_t end,
                              struct layers *layers)
{
    for (; at + 2 + 16 <= end; at += frame[at] == 0 ? 1 : 2U + frame[at + 1])
        if (frame[at] == OPTION_HOME_ADDRESS && frame[at + 1] == 16)
            layers->home_src_at = at + 2;
}

static void find_last_stop(const uint8_t *frame, uint32_t at, uint32_t bytes, struct layers *layers)
{
    uint8_t kind = frame[at + 2];
    if (kind == ROUTING_RPL && rpl_route_of(frame + at).last_at)
        layers->rpl_route_at = at;
    else if (kind == ROUTING_SEGMENTS && bytes >= 24)
        layers->final_dst_at = at + 8;
    else if ((kind == ROUTING_SOURCE || kind == ROUTING_MOBILE) && bytes >= 24)
        layers->final_dst_at = at + 8 + ((bytes - 8) / 16 - 1) * 16;
}

static void read_extension(const uint8_t *frame, uint32_t at, uint32_t bytes, struct layers *layers)
{
    const uint8_t *header = frame + at;
    if (layers->protocol == IPPROTO_FRAGMENT) {
        layers->fragment_header_at = at;
        layers->fragment_offset = get16(header + 2) & 0xfff8U;
        layers->more_fragments = header[3] & 1;
        layers->is_fragment = layers->more_fragments || layers->fragment_offset;
        layers->fragment_id = get32(header + 4);
    }
    if (layers->protocol == IPPROTO_ROUTING && header[3] > 0)
        find_last_stop(frame, at, bytes, layers);
    if (layers->protocol == IPPROTO_DSTOPTS)
        find_home_address(frame, at + 2, at + bytes, layers);
    bool is_repeated = layers->protocol == IPPROTO_HOPOPTS || layers->protocol == IPPROTO_ROUTING;
    if (layers->protocol == IPPROTO_FRAGMENT || (is_repeated && !layers->fragment_header_at)) {
        layers->splittable_at = at + bytes;
        layers->splittable_protocol_at = at;
    }
}

static bool dissect_ipv6(const uint8_t *frame, uint32_t at, uint32_t length, uint32_t size,
                         struct layers *layers)
{
    if (at + IPV6_BYTES > length)
        return false;
    layers->address_bytes = 16;
    layers->home_src_at = layers->src_at = at + 8;
    layers->final_dst_at = layers->dst_at = at + 24;
    layers->protocol = frame[at + 6];
    layers->has_zero_length = get16(frame + at + 4) == 0 && layers->protocol != IPPROTO_NONE;
    layers->end = layers->has_zero_length ? size : at + IPV6_BYTES + get16(frame + at + 4);
    layers->splittable_protocol_at = at + 6;
    layers->splittable_at = at += IPV6_BYTES;
    length = length < layers->end ? length : layers->end;
    while (layers->fragment_offset == 0) {
        uint8_t kind = layers->protocol;
        if (kind != IPPROTO_HOPOPTS && kind != IPPROTO_ROUTING && kind != IPPROTO_FRAGMENT &&
            kind != IPPROTO_DSTOPTS && kind != IPPROTO_AH) {
            layers->transport_at = at;
            break;
        }
        uint32_t bytes = at + 8 > length ? 8 : extension_bytes(kind, frame + at);
        if (at + bytes > length)
            break;
        read_extension(frame, at, bytes, layers);
        layers->protocol = frame[at];
        at += bytes;
    }
    return true;
}

bool dissect_ip(const uint8_t *frame, uint32_t at, uint32_t length, uint32_t size,
                struct layers *layers)
{
    uint8_t version = at < length ? frame[at] >> 4 : 0;
    layers->network_at = at;
    if ((version == 4 && dissect_ipv4(frame, at, length, size, layers)) ||
        (version == 6 && dissect_ipv6(frame, at, length, size, layers)))
        layers->version = version;
    return layers->version != 0;
}

static void dissect_arp(const uint8_t *frame, uint32_t at, uint32_t length, struct layers *layers)
{
    if (at + 28 <= length && get16(frame + at + 2) == TYPE_IPV4 && frame[at + 4] == MAC_BYTES &&
        frame[at + 5] == 4) {
        layers->address_bytes = 4;
        layers->home_src_at = layers->src_at = at + 14;
        layers->final_dst_at = layers->dst_at = at + 24;
    }
}

static void dissect_mpls(const uint8_t *frame, uint32_t at, uint32_t length, uint32_t size,
                         struct layers *layers)
{
    while (at + 4 <= length && !(frame[at + 2] & 1))
        at += 4;
    /* Nothing names the payload, and a bridged frame's MAC can start as IP does. */
    struct layers guess = *layers;
    if (dissect_ip(frame, at + 4, length, size, &guess) && !guess.has_zero_length &&
        guess.end <= size && guess.end + ETHERNET_LEAST_FRAME > size)
        *layers = guess;
}

static bool is_tag(uint32_t type)
{
    return type == TYPE_VLAN || type == TYPE_OUTER_VLAN || type == TYPE_OLD_OUTER_VLAN;
}

void dissect_payload(const uint8_t *frame, uint32_t type, uint32_t at, uint32_t length,
                     uint32_t size, struct layers *layers)
{
    if (type == TYPE_BRIDGED) {
        layers->has_ethernet = true;
        layers->ethernet_at = at;
        at += ETHERNET_BYTES;
        type = at <= length ? get16(frame + at - 2) : 0;
    }
    while (is_tag(type)) {
        layers->tags++;
        at += VLAN_BYTES;
        if (at > length)
            break;
        type = get16(frame + at - 2);
    }
    layers->type = type;
    layers->network_at = at;
    if (UNLIKELY(type <= LARGEST_LLC_FRAME) && at + 8 < length &&
        memcmp(frame + at, "\xaa\xaa\x03\0\0\0", 6) == 0) { /* SNAP */
        type = get16(frame + at + 6);
        at += 8;
    }
    if (at >= length)
        return;
    if ((type == TYPE_IPV4 && frame[at] >> 4 == 4) || (type == TYPE_IPV6 && frame[at] >> 4 == 6))
        dissect_ip(frame, at, length, size, layers);
    else if (type == TYPE_ARP || type == TYPE_REVERSE_ARP)
        dissect_arp(frame, at, length, layers);
    else if (type == TYPE_MPLS || type == TYPE_MPLS_MULTICAST)
        dissect_mpls(frame, at, length, size, layers);
    else if (type == TYPE_PPPOE && at + 8 < length &&
             (get16(frame + at + 6) == 0x21 || get16(frame + at + 6) == 0x57))
        dissect_ip(frame, at + 8, length, size, layers);
}

void dissect_frame(const uint8_t *frame, uint32_t length, uint32_t size, struct layers *layers)
{
    *layers = (struct layers){0};
    dissect_payload(frame, TYPE_BRIDGED, 0, length, size, layers);
}
