/* Finds what a tunnel carries. */
#include "net/packet/dissect.h"

enum {
    PROTOCOL_ETHERIP = 97,
    PROTOCOL_MPLS_IN_IP = 137,
    PROTOCOL_ETHERNET_IN_IP = 143
};

/* A tunnel's header starts at `at`. Its reader moves past it, and gives the type that follows. */
struct cursor {
    const uint8_t *frame;
    uint32_t at, length;
    bool is_at_gre; /* in UDP */
};

/* What a reader gives in place of a type. */
enum {
    NO_TUNNEL = 0,
    NOTHING_INSIDE = 1
};

static const uint8_t *take(struct cursor *cursor, uint32_t bytes)
{
    cursor->at += bytes;
    return cursor->at <= cursor->length ? cursor->frame + cursor->at - bytes : NULL;
}

static uint32_t read_bare_ip(struct cursor *cursor)
{
    if (cursor->at >= cursor->length)
        return NOTHING_INSIDE;
    return cursor->frame[cursor->at] >> 4 == 6 ? TYPE_IPV6 : TYPE_IPV4;
}

static uint32_t read_gre(struct cursor *cursor)
{
    enum {
        CHECKSUM = 0x8000,
        ROUTING = 0x4000,
        KEY = 0x2000,
        SEQUENCE = 0x1000,
        LATER_VERSION = 7,
        TYPE_ERSPAN = 0x88be,
        TYPE_ERSPAN_3 = 0x22eb
    };
    const uint8_t *header = take(cursor, 4);
    if (!header || get16(header) & (ROUTING | LATER_VERSION))
        return NOTHING_INSIDE;
    uint32_t flags = get16(header);
    uint32_t type = get16(header + 2);
    cursor->at += 4U * (uint32_t)__builtin_popcount(flags & (CHECKSUM | KEY | SEQUENCE));
    if (type == TYPE_ERSPAN) { /* its first version has neither a sequence nor a header */
        cursor->at += flags & SEQUENCE ? 8 : 0;
        return TYPE_BRIDGED;
    }
    if (type == TYPE_ERSPAN_3 && (header = take(cursor, 12))) {
        cursor->at += header[11] & 1 ? 8 : 0;
        return TYPE_BRIDGED;
    }
    return type > LARGEST_LLC_FRAME ? type : NOTHING_INSIDE;
}

static uint32_t read_vxlan(struct cursor *cursor)
{
    const uint8_t has_vni = 8;
    const uint8_t *header = take(cursor, 8);
    return !header ? NOTHING_INSIDE : header[0] & has_vni ? TYPE_BRIDGED : NO_TUNNEL;
}

static uint32_t read_vxlan_gpe(struct cursor *cursor)
{
    static const uint16_t types[] = {TYPE_BRIDGED, TYPE_IPV4,      TYPE_IPV6,
                                     TYPE_BRIDGED, NOTHING_INSIDE, TYPE_MPLS};
    const uint8_t *header = take(cursor, 8);
    return header && header[3] < LENGTH(types) ? types[header[3]] : NOTHING_INSIDE;
}

static uint32_t read_geneve(struct cursor *cursor)
{
    const uint8_t *header = take(cursor, 8);
    if (!header)
        return NOTHING_INSIDE;
    cursor->at += 4U * (header[0] & 0x3f);
    return header[0] >> 6 == 0 && get16(header + 2) > LARGEST_LLC_FRAME ? get16(header + 2)
                                                                        : NO_TUNNEL;
}

static uint32_t read_gtpu(struct cursor *cursor)
{
    enum {
        VERSION_1 = 3, /* with the bit that tells it from GTP' */
        OPTIONAL_FIELDS = 7,
        EXTENDED = 4,
        USER_DATA = 255
    };
    const uint8_t *header = take(cursor, 8);
    if (header && header[0] >> 4 != VERSION_1)
        return NO_TUNNEL;
    if (!header || header[1] != USER_DATA || (header[0] & OPTIONAL_FIELDS && !take(cursor, 4)))
        return NOTHING_INSIDE;
    /* Each extension starts with its length, and ends with the next one's type. */
    while (header[0] & EXTENDED && cursor->frame[cursor->at - 1] != 0) {
        uint32_t bytes = cursor->at < cursor->length ? 4U * cursor->frame[cursor->at] : 0;
        if (bytes == 0 || !take(cursor, bytes))
            return NOTHING_INSIDE;
    }
    /* Nothing marks one of 5G's Ethernet sessions, so it is whatever does not start as IP. */
    int version = cursor->at < cursor->length ? cursor->frame[cursor->at] >> 4 : 4;
    return version == 4 || version == 6 ? read_bare_ip(cursor) : TYPE_BRIDGED;
}

static uint32_t find_gre(struct cursor *cursor)
{
    cursor->is_at_gre = true;
    return NOTHING_INSIDE;
}

static uint32_t read_mpls(UNUSED struct cursor *cursor)
{
    return TYPE_MPLS;
}

static const struct {
    uint16_t port;
    bool answers_from_it;
    uint32_t (*read)(struct cursor *cursor);
} udp_tunnels[] = {
    {4789, false, read_vxlan},     {2152, true, read_gtpu}, {6081, false, read_geneve},
    {8472, false, read_vxlan},     {4754, false, find_gre}, {6635, false, read_mpls},
    {4790, false, read_vxlan_gpe},
};

static uint32_t read_udp(struct cursor *cursor, const uint16_t *ports)
{
    const uint8_t *udp = take(cursor, UDP_BYTES);
    for (size_t i = 0; udp && i < LENGTH(udp_tunnels); i++) {
        uint16_t port = ports ? ports[udp_tunnels[i].port] : udp_tunnels[i].port;
        if (get16(udp + 2) != port && !(udp_tunnels[i].answers_from_it && get16(udp) == port))
            continue;
        struct cursor start = *cursor;
        uint32_t type = udp_tunnels[i].read(cursor);
        if (type != NO_TUNNEL)
            return type;
        *cursor = start;
    }
    return NO_TUNNEL;
}

static uint32_t read_tunnel(struct cursor *cursor, uint8_t protocol, const uint16_t *ports)
{
    switch (protocol) {
    case IPPROTO_UDP:
        return read_udp(cursor, ports);
    case IPPROTO_IPIP:
    case IPPROTO_IPV6:
        return read_bare_ip(cursor);
    case IPPROTO_GRE:
        return read_gre(cursor);
    case PROTOCOL_MPLS_IN_IP:
        return TYPE_MPLS;
    case PROTOCOL_ETHERIP:
        cursor->at += 2;
        return TYPE_BRIDGED;
    case PROTOCOL_ETHERNET_IN_IP:
        return TYPE_BRIDGED;
    default:
        return NO_TUNNEL;
    }
}

/* Nothing says that Ethernet follows the labels, or whether a control word comes first. */
static bool dissect_pseudowire(const uint8_t *frame, uint32_t length, uint32_t size,
                               struct layers labelled, struct layers *inner)
{
    if (labelled.type != TYPE_MPLS && labelled.type != TYPE_MPLS_MULTICAST)
        return false;
    uint32_t at = labelled.network_at + MPLS_BYTES;
    while (at < length && !(frame[at - 2] & 1))
        at += MPLS_BYTES;
    if (at >= length)
        return false;
    for (int skipped = frame[at] >> 4 == 0 ? 4 : 0; skipped >= 0; skipped -= 4) {
        *inner = (struct layers){0};
        dissect_payload(frame, TYPE_BRIDGED, at + (uint32_t)skipped, length, size, inner);
        if (inner->address_bytes)
            return true;
    }
    return false;
}

static struct cursor cursor_at_transport(const uint8_t *frame, uint32_t length,
                                         const struct layers *layers)
{
    length = length < layers->end ? length : layers->end;
    return (struct cursor){frame, layers->transport_at, layers->transport_at ? length : 0, false};
}

bool dissect_next_level(const uint8_t *frame, uint32_t length, const struct layers *outer,
                        const uint16_t *ports, struct layers *inner)
{
    if (!outer->version)
        return !outer->address_bytes && dissect_pseudowire(frame, length, length, *outer, inner);
    struct cursor cursor = cursor_at_transport(frame, length, outer);
    uint32_t type = read_tunnel(&cursor, outer->protocol, ports);
    if (cursor.is_at_gre) {
        *inner = *outer;
        inner->address_bytes = 0;
        inner->protocol = IPPROTO_GRE;
        inner->transport_at = cursor.at;
        return true;
    }
    if (type == NO_TUNNEL || type == NOTHING_INSIDE)
        return false;
    uint32_t size = outer->end;
    *inner = (struct layers){0};
    dissect_payload(frame, type, cursor.at, cursor.length, size, inner);
    return inner->address_bytes || dissect_pseudowire(frame, cursor.length, size, *inner, inner);
}

bool dissect_inner(const uint8_t *frame, uint32_t length, const struct layers *outer,
                   struct layers *inner)
{
    if (!dissect_next_level(frame, length, outer, NULL, inner))
        return false;
    if (inner->address_bytes)
        return true;
    struct layers gre = *inner;
    return dissect_next_level(frame, length, &gre, NULL, inner);
}

bool layers_are_tunnel(const uint8_t *frame, uint32_t length, const struct layers *layers,
                       const uint16_t *ports)
{
    if (!layers->version)
        return dissect_inner(frame, length, layers, &(struct layers){0});
    struct cursor cursor = cursor_at_transport(frame, length, layers);
    return read_tunnel(&cursor, layers->protocol, ports) != NO_TUNNEL;
}
