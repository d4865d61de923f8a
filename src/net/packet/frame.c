/* Builds a frame template from a source's `packet` keys. */
#include "net/packet/frame.h"

#include <assert.h>
#include <netinet/in.h>
#include <netinet/tcp.h>

#define FIELD(most) KEY_WHOLE, RANGE(0, most), .may_vary = true

/* RFC 7348 */
#define VXLAN_BYTES 8
#define MOST_VNI 0xffffff
#define VXLAN_HAS_VNI 0x08
#define FIRST_DYNAMIC_PORT 0xc000

static const struct key vxlan_keys[] = {
    {"vni", KEY_WHOLE, RANGE(0, MOST_VNI), .may_vary = true, REQUIRED, .help = "the network's id"},
    {"src", KEY_ADDRESS, .help = "the outer source address"},
    {"dst", KEY_ADDRESS, .help = "the outer destination address"},
    {"dst_port", KEY_WHOLE, RANGE(0, UINT16_MAX), DEFAULT(4789), .help = "the outer UDP port"},
    {"ttl", KEY_WHOLE, RANGE(0, UINT8_MAX), DEFAULT(64), .help = "the outer TTL or hop limit"},
    {"inner_src_mac", KEY_MAC, .may_vary = true, .help = "the inner source MAC address"},
    {"inner_dst_mac", KEY_MAC, .may_vary = true, .help = "the inner destination MAC address"},
    {0},
};

const struct key frame_keys[] = {
    {"src", KEY_ADDRESS, .may_vary = true, FLAG("src", "IP"), .help = "the source address"},
    {"dst", KEY_ADDRESS, .may_vary = true, FLAG("dst", "IP"), .help = "the destination address"},
    {"src_port", FIELD(UINT16_MAX), FLAG("src-port", "PORT"),
     .help = "the first copy's source port"},
    {"dst_port", FIELD(UINT16_MAX), FLAG("dst-port", "PORT"), .help = "the destination port"},
    {"src_mac", KEY_MAC, .may_vary = true, .help = "the source MAC address"},
    {"dst_mac", KEY_MAC, .may_vary = true, .help = "the destination MAC address"},
    {"vlan", FIELD(4095), ONE_OR_LIST(0, LIMIT_VLAN_TAGS), FLAG("vlan", "ID"),
     .help = "a VLAN tag"},
    {"pcp", FIELD(7), .help = "the priority in each VLAN tag"},
    {"mpls", FIELD(0xfffff), ONE_OR_LIST(0, LIMIT_MPLS_LABELS), .help = "labels, from the top"},
    {"vxlan", KEY_WHOLE, RANGE(0, MOST_VNI), OBJECT("vxlan", vxlan_keys),
     .help = "a VNI, or a tunnel"},
    {"dscp", DSCP, .may_vary = true, FLAG("dscp", "DSCP"),
     .help = "a number, or a name such as EF"},
    {"ecn", FIELD(3), .words = "Not-ECT ECT1 ECT0 CE", .help = "the ECN bits"},
    {"ttl", FIELD(UINT8_MAX), DEFAULT(64), .help = "the TTL or hop limit"},
    {"protocol", KEY_WORD, .words = "udp tcp icmp rtp", FLAG("protocol", "NAME"),
     .help = "udp, tcp, icmp or rtp"},
    {"tcp_flags", KEY_WHOLE, RANGE(0, UINT8_MAX), .may_be_text = true, ONE_OR_LIST(0, UINT32_MAX),
     .help = "a number, or names such as SYN,ACK"},
    {0},
};

/* No analyser decodes these ports as a protocol of its own. All defaults are even, for RTP. */
#define DEFAULT_DST_PORT 50000
#define DEFAULT_DST_PORTS 2048
#define DEFAULT_SRC_PORT 60002
#define DEFAULT_SRC_PORTS 1024

struct builder {
    const struct node *packet;
    struct frame *frame;
    uint64_t key;
    struct address src, dst; /* the innermost */
};

static struct field field_at(int offset, int bytes, int shift)
{
    return (struct field){
        .offset = (uint8_t)offset, .bytes = (uint8_t)bytes, .shift = (uint8_t)shift};
}

static struct field in_sums(struct field field, bool ip, bool transport)
{
    field.in_ip_sum = ip;
    field.in_transport_sum = transport;
    return field;
}

/* Writes a plain value into the template, or adds a range to the frame. */
static bool place(struct builder *builder, struct node node, struct field field, uint128 otherwise)
{
    const char *name = node.key ? node.key : node.parent->key;
    bool is_tunnel = node.parent != builder->packet && node.key;
    const struct key *key = keys_find(is_tunnel ? vxlan_keys : frame_keys, name);
    assert(key);
    if (json_is_object(node.json)) {
        struct range *range = arena_allocate(node.arena, 1, sizeof *range);
        range->field = field;
        range->key = random_key(random_key_of_text(builder->key, name), node.index);
        range->next = (struct range *)builder->frame->ranges;
        builder->frame->ranges = range;
        builder->frame->layout.has_ranges = true;
        return range_parse(node, key, range);
    }
    if ((node.json || key->preset != 0) && !field_value_read(node, key, &field, &otherwise))
        return false;
    field_put(&field, builder->frame->bytes, otherwise);
    return true;
}

static bool place_key(struct builder *builder, const char *key, struct field field,
                      uint128 otherwise)
{
    return place(builder, node_member(builder->packet, key), field, otherwise);
}

static bool is_range(const struct builder *builder, const char *key)
{
    return json_is_object(json_object_get(builder->packet->json, key));
}

static bool read_first_address(const struct builder *builder, const char *key,
                               struct address *address)
{
    struct node node = node_member(builder->packet, key);
    return node_address(is_range(builder, key) ? node_member(&node, "from") : node, address);
}

/* Replaces the frame's `src` and `dst` with the outer addresses. */
static bool choose_outer_addresses(struct node node, struct frame *frame)
{
    frame->src = frame->dst = (struct address){0};
    if (json_is_object(node.json) && (!keys_parse(node, vxlan_keys, NULL) ||
                                      !node_address(node_member(&node, "src"), &frame->src) ||
                                      !node_address(node_member(&node, "dst"), &frame->dst)))
        return false;
    frame->layout.tunnel_ipv6 = address_fill_defaults(&frame->src, &frame->dst);
    if (frame->src.family != frame->dst.family)
        return node_fail(
            node, "IPv4 and IPv6 addresses are mixed; give \"src\" and \"dst\" the same version");
    return true;
}

static bool choose_addresses(struct builder *builder)
{
    struct frame *frame = builder->frame;
    if (!read_first_address(builder, "src", &builder->src) ||
        !read_first_address(builder, "dst", &builder->dst))
        return false;
    frame->layout.ipv6 = address_fill_defaults(&builder->src, &builder->dst);
    frame->src = builder->src;
    frame->dst = builder->dst;
    return !node_has(builder->packet, "vxlan") ||
           choose_outer_addresses(node_member(builder->packet, "vxlan"), frame);
}

/* Each header in front of the innermost IP is built at `ip_at`, and moves it on. */
static bool build_vlan_tags(struct builder *builder)
{
    struct frame *frame = builder->frame;
    struct node vlan = node_member(builder->packet, "vlan");
    bool listed = json_is_array(vlan.json);
    if (listed && !node_list(vlan, 0, LIMIT_VLAN_TAGS))
        return false;
    size_t tags = listed ? json_array_size(vlan.json) : vlan.json != NULL;
    if (tags == 0 && node_has(builder->packet, "pcp"))
        tags = 1; /* a priority tag, with id 0 */
    int at = 2 * MAC_BYTES;
    for (size_t i = 0; i < tags; i++, at += VLAN_BYTES) {
        put16(frame->bytes + at, i + 1 < tags && i == 0 ? TYPE_OUTER_VLAN : TYPE_VLAN);
        if (!place(builder, listed ? node_item(&vlan, i) : vlan, field_at(at + 2, 2, 0), 0) ||
            !place_key(builder, "pcp", field_at(at + 2, 2, 13), 0))
            return false;
    }
    put16(frame->bytes + at, frame->dst.family == AF_INET6 ? TYPE_IPV6 : TYPE_IPV4);
    frame->layout.vlan_tags = (uint8_t)tags;
    frame->layout.ip_at = (uint8_t)(at + 2);
    return true;
}

static bool build_mpls_labels(struct builder *builder)
{
    struct frame *frame = builder->frame;
    struct node mpls = node_member(builder->packet, "mpls");
    bool listed = json_is_array(mpls.json);
    if (listed && !node_list(mpls, 0, LIMIT_MPLS_LABELS))
        return false;
    size_t labels = listed ? json_array_size(mpls.json) : mpls.json != NULL;
    int at = frame->layout.ip_at;
    if (labels > 0)
        put16(frame->bytes + at - 2, TYPE_MPLS);
    for (size_t i = 0; i < labels; i++, at += MPLS_BYTES) {
        frame->bytes[at + 2] = i + 1 == labels; /* the bottom of the stack */
        frame->bytes[at + 3] = 64;              /* the TTL */
        if (!place(builder, listed ? node_item(&mpls, i) : mpls, field_at(at, MPLS_BYTES, 12), 0))
            return false;
    }
    frame->layout.ip_at = (uint8_t)at;
    return true;
}

/* Gives the Ethernet header at `at` the MAC address of `dst`, if that is a group. */
static bool address_to_group(struct builder *builder, const struct address *dst, int at)
{
    struct mac group;
    if (!address_group_mac(dst, &group))
        return false;
    memcpy(builder->frame->bytes + at, group.bytes, MAC_BYTES);
    bool is_innermost = at > 0 || !node_has(builder->packet, "vxlan");
    if (is_innermost && is_range(builder, "dst"))
        builder->frame->layout.group_mac_at = (uint8_t)(at + 1);
    return true;
}

void frame_write_group_mac(const struct layout *layout, uint8_t *out)
{
    struct address dst = address_from_bytes(layout->ipv6 ? AF_INET6 : AF_INET,
                                            out + layout->transport_at - (layout->ipv6 ? 16 : 4));
    struct mac group;
    if (address_group_mac(&dst, &group))
        memcpy(out + layout->group_mac_at - 1, group.bytes, MAC_BYTES);
}

static int outer_udp_at(const struct layout *layout)
{
    return layout->tunnel_at + (layout->tunnel_ipv6 ? IPV6_BYTES : IPV4_BYTES);
}

static void begin_ip_header(uint8_t *ip, bool ipv6, uint8_t protocol)
{
    ip[0] = ipv6 ? 0x60 : 0x45;
    ip[ipv6 ? 6 : 9] = protocol;
    if (!ipv6)
        ip[6] = 0x40; /* "don't fragment", which lets the id stay 0 (RFC 6864) */
}

/* All but the VNI. */
static bool build_outer_headers(struct node node, struct frame *frame)
{
    uint64_t port = 0;
    uint64_t ttl = 0;
    if (!key_read(&node, vxlan_keys, "dst_port", &port) ||
        !key_read(&node, vxlan_keys, "ttl", &ttl))
        return false;
    bool ipv6 = frame->layout.tunnel_ipv6;
    size_t length = address_length(&frame->src);
    uint8_t *ip = frame->bytes + frame->layout.tunnel_at;
    uint8_t *udp = frame->bytes + outer_udp_at(&frame->layout);
    begin_ip_header(ip, ipv6, IPPROTO_UDP);
    ip[ipv6 ? 7 : 8] = (uint8_t)ttl;
    memcpy(udp - 2 * length, frame->src.bytes, length);
    memcpy(udp - length, frame->dst.bytes, length);
    put16(udp + 2, (uint32_t)port);
    udp[UDP_BYTES] = VXLAN_HAS_VNI;
    return true;
}

/* A hash of the inner flow, so that the underlay can spread flows and keep each in order. */
static uint32_t source_port(const struct layout *layout, const uint8_t *out)
{
    size_t addresses = layout->ipv6 ? 32 : 8;
    uint64_t ports = layout->transport == TRANSPORT_ICMP ? get16(out + layout->port_at)
                                                         : get32(out + layout->port_at);
    uint64_t hash =
        random_key(sum_of_bytes(out + layout->transport_at - addresses, addresses), ports);
    return FIRST_DYNAMIC_PORT | (uint16_t)hash;
}

void frame_write_tunnel(const struct layout *layout, uint32_t size, uint8_t *out)
{
    uint8_t *ip = out + layout->tunnel_at;
    uint8_t *udp = out + outer_udp_at(layout);
    uint32_t length = size - (uint32_t)(udp - out);
    size_t addresses = layout->tunnel_ipv6 ? 32 : 8;
    uint32_t traffic_class = frame_traffic_class(layout, out);
    if (layout->tunnel_ipv6) {
        put16(ip, get16(ip) | traffic_class << 4);
        put16(ip + 4, length);
    } else {
        ip[1] = (uint8_t)traffic_class;
        put16(ip + 2, length + IPV4_BYTES);
        put16(ip + 10, checksum_of(sum_of_bytes(ip, IPV4_BYTES)));
    }
    put16(udp, source_port(layout, out));
    put16(udp + 4, length);
    uint16_t checksum =
        checksum_of(sum_of_bytes(udp - addresses, addresses + length) + IPPROTO_UDP + length);
    put16(udp + 6, checksum ? checksum : 0xffff);
}

static bool place_macs(struct builder *builder, struct node dst, struct node src, int at)
{
    return place(builder, dst, field_at(at, MAC_BYTES, 0), 0x020000000002) &&
           place(builder, src, field_at(at + MAC_BYTES, MAC_BYTES, 0), 0x020000000001);
}

static bool build_vxlan(struct builder *builder)
{
    struct frame *frame = builder->frame;
    struct node vxlan = node_member(builder->packet, "vxlan");
    if (!vxlan.json)
        return true;
    frame->layout.tunnel_at = frame->layout.ip_at;
    int at = outer_udp_at(&frame->layout) + UDP_BYTES;
    int inner = at + VXLAN_BYTES;
    if (!build_outer_headers(vxlan, frame) ||
        !place(builder, json_is_object(vxlan.json) ? node_member(&vxlan, "vni") : vxlan,
               field_at(at + 4, 4, 8), 0) ||
        !place_macs(builder, node_member(&vxlan, "inner_dst_mac"),
                    node_member(&vxlan, "inner_src_mac"), inner))
        return false;
    if (!node_has(&vxlan, "inner_dst_mac"))
        address_to_group(builder, &builder->dst, inner);
    frame->layout.ip_at = (uint8_t)(inner + ETHERNET_BYTES);
    put16(frame->bytes + frame->layout.ip_at - 2, frame->layout.ipv6 ? TYPE_IPV6 : TYPE_IPV4);
    return true;
}

static bool build_ethernet(struct builder *builder)
{
    struct frame *frame = builder->frame;
    if (!place_macs(builder, node_member(builder->packet, "dst_mac"),
                    node_member(builder->packet, "src_mac"), 0))
        return false;
    frame->has_src_mac = node_has(builder->packet, "src_mac");
    frame->has_dst_mac =
        node_has(builder->packet, "dst_mac") || address_to_group(builder, &frame->dst, 0);
    return build_vlan_tags(builder) && build_mpls_labels(builder) && build_vxlan(builder);
}

static bool has_pseudo_header(const struct frame *frame)
{
    return frame->layout.ipv6 || frame->layout.transport != TRANSPORT_ICMP;
}

static uint8_t ip_protocol(const struct frame *frame)
{
    if (frame->layout.transport == TRANSPORT_ICMP)
        return frame->layout.ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP;
    return frame->layout.transport == TRANSPORT_TCP ? IPPROTO_TCP : IPPROTO_UDP;
}

static bool place_address(struct builder *builder, const char *key, const struct address *address,
                          int at)
{
    struct frame *frame = builder->frame;
    int length = frame->layout.ipv6 ? 16 : 4;
    if (!node_has(builder->packet, key))
        memcpy(frame->bytes + at, address->bytes, (size_t)length);
    return place_key(builder, key, in_sums(field_at(at, length, 0), true, has_pseudo_header(frame)),
                     0);
}

static bool build_ip(struct builder *builder)
{
    struct frame *frame = builder->frame;
    bool ipv6 = frame->layout.ipv6;
    int ip = frame->layout.ip_at;
    int length = ipv6 ? 16 : 4;
    frame->layout.transport_at = (uint8_t)(ip + (ipv6 ? IPV6_BYTES : IPV4_BYTES));
    int src_at = frame->layout.transport_at - 2 * length;
    frame->layout.address_at = (uint8_t)(src_at + length - 4);

    begin_ip_header(frame->bytes + ip, ipv6, ip_protocol(frame));
    frame->has_ttl = node_has(builder->packet, "ttl");
    struct field ttl = ipv6 ? field_at(ip + 6, 2, 0) : field_at(ip + 8, 2, 8);
    return place_key(builder, "dscp", in_sums(field_at(ip, 2, ipv6 ? 6 : 2), true, false), 0) &&
           place_key(builder, "ecn", in_sums(field_at(ip, 2, ipv6 ? 4 : 0), true, false), 0) &&
           place_key(builder, "ttl", in_sums(ttl, true, false), 0) &&
           place_address(builder, "src", &builder->src, src_at) &&
           place_address(builder, "dst", &builder->dst, src_at + length);
}

static bool build_tcp(struct builder *builder, uint8_t *header)
{
    header[12] = TCP_BYTES / 4 << 4;
    header[13] = TH_ACK;
    put16(header + 14, UINT16_MAX);
    if (!read_tcp_flags(node_member(builder->packet, "tcp_flags"),
                        keys_find(frame_keys, "tcp_flags"), &header[13]))
        return false;
    put32(header + 8, header[13] & TH_ACK ? 1 : 0);
    return true;
}

static bool build_transport(struct builder *builder, const char *name, const struct media *media)
{
    static const uint8_t lengths[] = {[TRANSPORT_UDP] = UDP_BYTES,
                                      [TRANSPORT_TCP] = TCP_BYTES,
                                      [TRANSPORT_ICMP] = ICMP_BYTES,
                                      [TRANSPORT_RTP] = UDP_BYTES + RTP_BYTES};
    struct frame *frame = builder->frame;
    uint8_t *header = frame->bytes + frame->layout.transport_at;
    bool icmp = frame->layout.transport == TRANSPORT_ICMP;
    frame->layout.header_bytes = frame->layout.transport_at + lengths[frame->layout.transport];
    frame->layout.port_at =
        (uint8_t)(frame->layout.transport_at + (icmp ? 4 : 0)); /* an echo's identifier */

    if (frame->layout.transport != TRANSPORT_TCP && node_has(builder->packet, "tcp_flags"))
        return node_fail(node_member(builder->packet, "tcp_flags"),
                         "only TCP has flags; add \"protocol\": \"tcp\"");
    if (icmp && node_has(builder->packet, "dst_port"))
        return node_fail(node_member(builder->packet, "dst_port"),
                         "ICMP has no ports; remove this key");
    if (frame->layout.transport == TRANSPORT_TCP && !build_tcp(builder, header))
        return false;
    if (icmp)
        header[0] = frame->layout.ipv6 ? 128 : 8; /* echo request */
    if (frame->layout.transport == TRANSPORT_RTP) {
        header[UDP_BYTES] = 0x80;
        header[UDP_BYTES + 1] = media->payload ? media->payload_type : 96;
        frame->clock_rate = media->payload ? media->clock_rate : 90000;
    }
    /* The name alone picks the ports, so that a filter keeps working when the seed changes. */
    uint64_t hash = random_key_of_text(0, name);
    return place_key(builder, "src_port",
                     in_sums(field_at(frame->layout.port_at, 2, 0), false, true),
                     DEFAULT_SRC_PORT + 2 * (hash % DEFAULT_SRC_PORTS)) &&
           (icmp || place_key(builder, "dst_port",
                              in_sums(field_at(frame->layout.port_at + 2, 2, 0), false, true),
                              DEFAULT_DST_PORT + 2 * ((hash >> 32) % DEFAULT_DST_PORTS)));
}

/* Lifts the source port and address out of the template, since each copy has its own. */
static void plan_copies(struct builder *builder)
{
    struct frame *frame = builder->frame;
    frame->first_port = get16(frame->bytes + frame->layout.port_at);
    frame->first_address = get32(frame->bytes + frame->layout.address_at);
    put16(frame->bytes + frame->layout.port_at, 0);
    put32(frame->bytes + frame->layout.address_at, 0);
    frame->has_src = node_has(builder->packet, "src");
    frame->has_src_port = node_has(builder->packet, "src_port");
    frame->layout.address_step = !is_range(builder, "src");
    frame->port_count = 1;
    if (!is_range(builder, "src_port")) {
        frame->layout.port_step = frame->layout.transport == TRANSPORT_RTP ? 2 : 1;
        frame->port_count += (UINT16_MAX - frame->first_port) / frame->layout.port_step;
    }
    frame->port_reciprocal = ((UINT64_C(1) << FRAME_RECIPROCAL_BITS) - 1) / frame->port_count + 1;
}

static void sum_template(struct frame *frame)
{
    size_t addresses = frame->layout.ipv6 ? 32 : 8;
    const uint8_t *header = frame->bytes + frame->layout.transport_at;
    frame->sums.ip = sum_of_bytes(frame->bytes + frame->layout.ip_at, IPV4_BYTES);
    frame->sums.transport =
        sum_of_bytes(header, (size_t)(frame->layout.header_bytes - frame->layout.transport_at));
    if (has_pseudo_header(frame))
        frame->sums.transport += sum_of_bytes(header - addresses, addresses) + ip_protocol(frame);
}

bool frame_parse(struct node node, const char *name, uint64_t key, const struct media *media,
                 struct frame *frame)
{
    *frame = (struct frame){.layout.fill = media->fill,
                            .identity = (uint32_t)random_key(key, PURPOSE_IDENTITY)};
    struct builder builder = {
        .packet = &node, .frame = frame, .key = random_key(key, PURPOSE_FIELDS)};
    int transport = media->payload ? TRANSPORT_RTP : TRANSPORT_UDP;
    if (!keys_parse(node, frame_keys, NULL) || !key_read(&node, frame_keys, "protocol", &transport))
        return false;
    frame->layout.transport = (uint8_t)transport;
    if (!choose_addresses(&builder) || !build_ethernet(&builder) || !build_ip(&builder) ||
        !build_transport(&builder, name, media))
        return false;
    plan_copies(&builder);
    sum_template(frame);
    memset(frame->bytes + frame->layout.header_bytes, frame->layout.fill,
           (size_t)(FRAME_TEMPLATE_BYTES - frame->layout.header_bytes));
    return true;
}
