#include "net/packet/address_places.h"

#include <netinet/icmp6.h>
#include <netinet/igmp.h>
#include <netinet/ip.h>
#include <netinet/ip_icmp.h>

#include "net/packet/transport_checksum.h"

enum {
    IGMP_V3_REPORT = 0x22,
    MLD_V2_REPORT = 143,
    ND_OPT_ROUTE = 24,
    ND_OPT_DNS_SERVERS = 25,
    ND_REDIRECT_BYTES = 40,
    SOLICITED_PREFIX_BYTES = 13
};

enum role {
    DESTINATION,
    SOURCE
};

/* Part of a packet. Offsets count from its start, and what lies past its end is left alone. */
struct part {
    uint8_t *bytes;
    uint32_t length, address_bytes;
    const struct mapping *mapping;
    bool *has_changed;
};

static struct part part_of(struct part whole, uint32_t at, uint32_t length)
{
    at = at < whole.length ? at : whole.length;
    whole.bytes += at;
    whole.length = length < whole.length - at ? length : whole.length - at;
    return whole;
}

static uint32_t number_at(struct part part, uint32_t at, uint32_t bytes)
{
    return at + bytes <= part.length ? (uint32_t)get_number(part.bytes + at, bytes) : 0;
}

static void store(struct part part, uint32_t at, const uint8_t *value, uint32_t bytes)
{
    *part.has_changed |= memcmp(part.bytes + at, value, bytes) != 0;
    memcpy(part.bytes + at, value, bytes);
}

/* Zeros are an empty slot, or stand for any address. */
static void map_address(struct part part, uint8_t *address, enum role role)
{
    if (get_number(address, part.address_bytes) != 0)
        part.mapping->address(part.mapping->context, address, part.address_bytes, role == SOURCE);
}

static void map_list(struct part part, uint32_t at, uint32_t count, uint32_t stride, enum role role)
{
    for (; count > 0 && at + part.address_bytes <= part.length; count--, at += stride) {
        uint8_t address[16];
        memcpy(address, part.bytes + at, part.address_bytes);
        map_address(part, address, role);
        store(part, at, address, part.address_bytes);
    }
}

static void map_one(struct part part, uint32_t at, enum role role)
{
    map_list(part, at, 1, 0, role);
}

/* An IPv6 address of which the packet has only the last bytes. */
static void map_tail(struct part part, uint32_t at, uint32_t bytes, const uint8_t *head,
                     enum role role)
{
    uint8_t address[16];
    memcpy(address, head, sizeof address);
    memcpy(address + sizeof address - bytes, part.bytes + at, bytes);
    map_address(part, address, role);
    store(part, at, address + sizeof address - bytes, bytes);
}

/* The bits past a prefix's length stay, and the packet may have left them out. */
static void map_prefix(struct part part, uint32_t at, uint32_t bits, enum role role)
{
    uint32_t bytes = (bits + 7) / 8;
    if (bits == 0 || bytes > part.address_bytes || at + bytes > part.length)
        return;
    uint8_t address[16] = {0};
    memcpy(address, part.bytes + at, bytes);
    map_address(part, address, role);
    uint32_t kept = 0xffU >> (bits - 8 * (bytes - 1));
    address[bytes - 1] =
        (uint8_t)((address[bytes - 1] & ~kept) | (part.bytes[at + bytes - 1] & kept));
    store(part, at, address, bytes);
}

static void map_ipv4_options(struct part options)
{
    for (uint32_t at = 0, length; at + 2 < options.length; at += length) {
        uint8_t kind = options.bytes[at];
        length = kind == IPOPT_NOP ? 1 : options.bytes[at + 1];
        if (kind == IPOPT_END || length == 0 || at + length > options.length)
            return;
        struct part option = part_of(options, at, length);
        if (kind == IPOPT_LSRR || kind == IPOPT_SSRR || kind == IPOPT_RR)
            map_list(option, 3, UINT32_MAX, 4, DESTINATION);
        else if (kind == IPOPT_TS && number_at(option, 3, 1) & IPOPT_TS_TSANDADDR)
            map_list(option, 4, UINT32_MAX, 8, DESTINATION);
    }
}

static void map_routing_header(struct part header, const uint8_t *dst)
{
    uint8_t kind = header.bytes[2];
    struct rpl_route route = rpl_route_of(header.bytes);
    if (kind == ROUTING_SOURCE || kind == ROUTING_MOBILE)
        map_list(header, 8, UINT32_MAX, 16, DESTINATION);
    if (kind == ROUTING_SEGMENTS)
        map_list(header, 8, header.bytes[4] + 1U, 16, DESTINATION);
    if (kind != ROUTING_RPL || !route.last_at)
        return;
    for (uint32_t at = 8; at + route.stop_bytes <= route.last_at; at += route.stop_bytes)
        map_tail(header, at, route.stop_bytes, dst, DESTINATION);
    map_tail(header, route.last_at, route.last_bytes, dst, DESTINATION);
}

static void map_extensions(struct part frame, const struct layers *layers)
{
    uint8_t kind = frame.bytes[layers->network_at + 6];
    for (uint32_t at = layers->network_at + IPV6_BYTES, bytes; at + 8 <= frame.length;
         kind = frame.bytes[at], at += bytes) {
        bytes = extension_bytes(kind, frame.bytes + at);
        if (bytes == 0 || at + bytes > frame.length ||
            (at == layers->fragment_header_at && layers->fragment_offset))
            break;
        if (kind == IPPROTO_ROUTING)
            map_routing_header(part_of(frame, at, bytes), frame.bytes + layers->dst_at);
    }
    if (layers->home_src_at != layers->src_at)
        map_one(frame, layers->home_src_at, SOURCE);
}

bool map_option_addresses(uint8_t *frame, uint32_t length, const struct layers *layers,
                          const struct mapping *mapping)
{
    bool has_changed = false;
    length = length < layers->end ? length : layers->end;
    struct part whole = {frame, length, layers->address_bytes, mapping, &has_changed};
    uint32_t at = layers->network_at + IPV4_BYTES;
    if (layers->version == 4)
        map_ipv4_options(part_of(whole, at, layers->splittable_at - at));
    else
        map_extensions(whole, layers);
    return has_changed;
}

static bool is_solicited_node(const uint8_t *address)
{
    static const uint8_t prefix[SOLICITED_PREFIX_BYTES] = {0xff, 2, [11] = 1, 0xff};
    return memcmp(address, prefix, sizeof prefix) == 0;
}

/* A solicited-node group has 24 bits of a host's address, taken to be in its sender's network. */
static void map_group(struct part part, uint32_t at, const uint8_t *sender)
{
    static const uint8_t link_local[16] = {0xfe, 0x80};
    if (part.address_bytes == 16 && at + 16 <= part.length && is_solicited_node(part.bytes + at))
        map_tail(part, at + SOLICITED_PREFIX_BYTES, 16 - SOLICITED_PREFIX_BYTES,
                 get_number(sender, 16) ? sender : link_local, SOURCE);
    else
        map_one(part, at, DESTINATION);
}

/* IGMP and MLD differ only in where the group stands, and in its size. */
static void map_membership(struct part message, bool is_query, const uint8_t *sender)
{
    uint32_t bytes = message.address_bytes;
    uint32_t at = bytes == 4 ? 4 : 8;
    map_group(message, at, sender);
    if (is_query)
        map_list(message, at + bytes + 4, number_at(message, at + bytes + 2, 2), bytes, SOURCE);
}

static void map_group_records(struct part message, const uint8_t *sender)
{
    uint32_t bytes = message.address_bytes;
    uint32_t at = 8;
    for (uint32_t left = number_at(message, 6, 2); left > 0 && at < message.length; left--) {
        uint32_t sources = number_at(message, at + 2, 2);
        map_group(message, at + 4, sender);
        map_list(message, at + 4 + bytes, sources, bytes, SOURCE);
        at += 4 + bytes * (1 + sources) + 4 * number_at(message, at + 1, 1);
    }
}

static void map_igmp(struct part message, const uint8_t *sender)
{
    uint8_t type = message.bytes[0];
    if (type == IGMP_V3_REPORT)
        map_group_records(message, sender);
    else if (type == IGMP_MEMBERSHIP_QUERY || type == IGMP_V1_MEMBERSHIP_REPORT ||
             type == IGMP_V2_MEMBERSHIP_REPORT || type == IGMP_V2_LEAVE_GROUP)
        map_membership(message, type == IGMP_MEMBERSHIP_QUERY, sender);
}

static void map_icmp(struct part message)
{
    uint32_t entry_bytes = 4 * number_at(message, 5, 1);
    if (message.bytes[0] == ICMP_REDIRECT)
        map_one(message, 4, DESTINATION);
    else if (message.bytes[0] == ICMP_ROUTERADVERT && entry_bytes > 0)
        map_list(message, 8, number_at(message, 4, 1), entry_bytes, SOURCE);
}

static void map_router_advertisement(struct part message)
{
    for (uint32_t at = 16, bytes; (bytes = 8 * number_at(message, at + 1, 1)) > 0; at += bytes) {
        struct part option = part_of(message, at, bytes);
        uint32_t bits = number_at(option, 2, 1);
        if (option.bytes[0] == ND_OPT_PREFIX_INFORMATION)
            map_prefix(option, 16, number_at(option, 3, 1) & ND_OPT_PI_FLAG_RADDR ? 128 : bits,
                       SOURCE);
        else if (option.bytes[0] == ND_OPT_ROUTE)
            map_prefix(option, 8, bits, DESTINATION);
        else if (option.bytes[0] == ND_OPT_DNS_SERVERS)
            map_list(option, 8, UINT32_MAX, 16, DESTINATION);
    }
}

/* True where the packet goes to a group that it names, or that is made from its target. */
static bool map_icmpv6(struct part message, const uint8_t *sender, uint8_t *dst)
{
    const uint32_t tail = 16 - SOLICITED_PREFIX_BYTES;
    uint8_t type = message.bytes[0];
    bool is_membership = type >= MLD_LISTENER_QUERY && type <= MLD_LISTENER_REDUCTION;
    bool dst_follows = (is_membership || type == ND_NEIGHBOR_SOLICIT) && message.length >= 24 &&
                       is_solicited_node(dst) &&
                       memcmp(message.bytes + 24 - tail, dst + 16 - tail, tail) == 0;
    if (is_membership)
        map_membership(message, type == MLD_LISTENER_QUERY, sender);
    else if (type == MLD_V2_REPORT)
        map_group_records(message, sender);
    else if (type == ND_ROUTER_ADVERT)
        map_router_advertisement(message);
    else if (type == ND_NEIGHBOR_SOLICIT || type == ND_NEIGHBOR_ADVERT)
        map_one(message, 8, type == ND_NEIGHBOR_ADVERT ? SOURCE : DESTINATION);
    else if (type == ND_REDIRECT)
        map_list(message, 8, 2, 16, DESTINATION);
    if (dst_follows)
        memcpy(dst + 16 - tail, message.bytes + 24 - tail, tail);
    return dst_follows;
}

static void map_vrrp(struct part message, uint32_t claimed_bytes)
{
    const uint32_t password_bytes = 8;
    uint32_t version = message.bytes[0] >> 4;
    uint32_t count = number_at(message, 3, 1);
    /* CARP shares version 2's numbers, but not its length. */
    if (version == 3 ||
        (version == 2 && 8 + count * message.address_bytes + password_bytes <= claimed_bytes))
        map_list(message, 8, count, message.address_bytes, SOURCE);
}

/*
 * PIM puts a family and an encoding before each address, and before a group or a source also flags
 * and a mask. This moves `*at` past one, or past the end if it is of an unknown form.
 */
static void map_encoded(struct part message, uint32_t *at, bool has_mask, enum role role)
{
    uint32_t form = number_at(message, *at, 2);
    if (form != 0x100 && form != 0x200) {
        *at = message.length;
        return;
    }
    message.address_bytes = form == 0x100 ? 4 : 16;
    if (has_mask)
        map_prefix(message, *at + 4, number_at(message, *at + 3, 1), role);
    else
        map_one(message, *at + 2, role);
    *at += (has_mask ? 4 : 2) + message.address_bytes;
}

static void map_join_prune(struct part message)
{
    uint32_t at = 4;
    map_encoded(message, &at, false, DESTINATION);
    uint32_t groups = number_at(message, at + 1, 1);
    for (at += 4; groups > 0 && at < message.length; groups--) {
        map_encoded(message, &at, true, DESTINATION);
        uint32_t sources = number_at(message, at, 2) + number_at(message, at + 2, 2);
        for (at += 4; sources > 0 && at < message.length; sources--)
            map_encoded(message, &at, true, SOURCE);
    }
}

static void map_pim(struct part message)
{
    const uint32_t address_list = 24;
    uint8_t type = message.bytes[0];
    uint32_t at = 4;
    if (type == PIM_JOIN_PRUNE || type == PIM_GRAFT || type == PIM_GRAFT_ACK)
        map_join_prune(message);
    if (type == PIM_REGISTER_STOP || type == PIM_ASSERT) {
        map_encoded(message, &at, true, DESTINATION);
        map_encoded(message, &at, false, SOURCE);
    }
    for (; type == PIM_HELLO && at < message.length; at += 4 + number_at(message, at + 2, 2)) {
        struct part option = part_of(message, at + 4, number_at(message, at + 2, 2));
        for (uint32_t in = 0; number_at(message, at, 2) == address_list && in < option.length;)
            map_encoded(option, &in, false, SOURCE);
    }
}

struct mapped_message map_message_addresses(uint8_t *frame, uint32_t length,
                                            const struct layers *layers,
                                            const struct mapping *mapping)
{
    struct mapped_message mapped = {0};
    uint8_t protocol = layers->protocol;
    if (!layers_have(layers, protocol, 4, length))
        return mapped;
    uint32_t claimed_bytes = layers->end - layers->transport_at;
    struct part whole = {frame, length, layers->address_bytes, mapping, &mapped.has_changed};
    struct part message = part_of(whole, layers->transport_at, claimed_bytes);
    if (layers->version == 4 && protocol == IPPROTO_ICMP)
        map_icmp(message);
    else if (layers->version == 4 && protocol == IPPROTO_IGMP)
        map_igmp(message, frame + layers->src_at);
    else if (layers->version == 6 && protocol == IPPROTO_ICMPV6)
        mapped.has_set_dst = map_icmpv6(message, frame + layers->src_at, frame + layers->dst_at);
    else if (protocol == PROTOCOL_VRRP)
        map_vrrp(message, claimed_bytes);
    else if (protocol == IPPROTO_PIM)
        map_pim(message);
    return mapped;
}

static uint32_t redirected_packet_at(const uint8_t *frame, uint32_t length, uint32_t message_at)
{
    for (uint32_t at = message_at + ND_REDIRECT_BYTES; at + 8 <= length && frame[at + 1] > 0;
         at += 8U * frame[at + 1])
        if (frame[at] == ND_OPT_REDIRECTED_HEADER)
            return at + 8;
    return 0;
}

uint32_t quoted_packet_at(const uint8_t *frame, uint32_t length, const struct layers *layers)
{
    if (!layers_have(layers, layers->protocol, ICMP_BYTES, length))
        return 0;
    uint8_t type = frame[layers->transport_at];
    bool quotes = layers->protocol == IPPROTO_PIM && type == PIM_REGISTER;
    if (layers->version == 4 && layers->protocol == IPPROTO_ICMP)
        quotes = type == ICMP_DEST_UNREACH || type == ICMP_SOURCE_QUENCH || type == ICMP_REDIRECT ||
                 type == ICMP_TIME_EXCEEDED || type == ICMP_PARAMETERPROB;
    if (layers->version == 6 && layers->protocol == IPPROTO_ICMPV6) {
        if (type == ND_REDIRECT)
            return redirected_packet_at(frame, length, layers->transport_at);
        quotes = !(type & ICMP6_INFOMSG_MASK);
    }
    return quotes ? layers->transport_at + ICMP_BYTES : 0;
}
