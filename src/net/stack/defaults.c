#include "net/stack/defaults.h"

#include <netinet/tcp.h>

/* No analyser decodes these ports as a protocol of its own. All defaults are even, for RTP. */
#define DEFAULT_DST_PORT 50000
#define DEFAULT_DST_PORTS 2048
#define DEFAULT_SRC_PORT 60002
#define DEFAULT_SRC_PORTS 1024

#define DEFAULT_SRC_MAC 0x020000000001
#define DEFAULT_DST_MAC 0x020000000002
#define BROADCAST_MAC 0xffffffffffff

#define DEFAULT_GROUP 0xe9fc0001 /* 233.252.0.1, which is set aside for tests (RFC 5771) */
#define ALL_HOSTS 0xe0000001
#define ALL_ROUTERS 0xe0000002
#define ALL_IGMPV3_ROUTERS 0xe0000016

#define ARP_REQUEST 1
#define PDU_SESSION_CONTAINER 0x85

bool layer_takes_no_payload(const struct build *build, const struct stack_layer *layer)
{
    if (layer->kind != HEADER_ICMP && layer->kind != HEADER_ICMPV6)
        return layer->kind == HEADER_ARP || layer->kind == HEADER_IGMP;
    if (layer_range(layer, "type"))
        return true;
    uint128 type = layer_value(build, layer, "type");
    return layer->kind == HEADER_ICMP ? type != ICMP_ECHO_REQUEST && type != ICMP_ECHO_REPLY
                                      : type != ICMPV6_ECHO_REQUEST && type != ICMPV6_ECHO_REPLY;
}

/* The IP or ARP header that an Ethernet header carries, or NULL. */
static struct stack_layer *network_of(const struct build *build, struct stack_layer *ethernet)
{
    for (struct stack_layer *layer = ethernet + 1;
         layer < build->end && layer->kind != HEADER_ETHERNET; layer++)
        if (layer_is_ip(layer) || layer->kind == HEADER_ARP)
            return layer;
    return NULL;
}

/* One frame template cannot be addressed both to a next hop and to groups. */
static bool mixes_groups_and_hosts(const struct stack_layer *ip)
{
    const struct range *range = layer_range(ip, "dst");
    struct address address = {.family = ip->kind == HEADER_IPV6 ? AF_INET6 : AF_INET};
    struct mac group;
    size_t groups = 0;
    for (size_t i = 0; range && range->values && i <= range->last; i++) {
        put_number(address.bytes, address_length(&address), range->values[i]);
        groups += address_group_mac(&address, &group);
    }
    return groups > 0 && groups <= range->last;
}

/* Gives it the MAC address of its IP destination, if that is a group. */
static bool address_to_group(struct build *build, struct stack_layer *ethernet,
                             const struct stack_layer *ip)
{
    struct address dst = layer_address(build, ip, "dst");
    struct mac group;
    if (!address_group_mac(&dst, &group))
        return false;
    struct field field = layer_field(ip, "dst");
    struct patch patch = {PATCH_GROUP_MAC, .from = field.offset, .address_bytes = field.bytes,
                          .otherwise = (uint64_t)get_number(group.bytes, MAC_BYTES)};
    layer_default(build, ethernet, "dst_mac", patch.otherwise);
    if (layer_range(ip, "dst"))
        layer_patch(build, ethernet, "dst_mac", patch);
    return true;
}

static void address_for_arp(struct build *build, struct stack_layer *ethernet,
                            struct stack_layer *arp)
{
    if (ethernet == build->layers && !layer_has(ethernet, "src_mac"))
        layer_patch(build, arp, "src_mac", (struct patch){.kind = PATCH_SENDER_MAC});
    else
        layer_follow(build, arp, "src_mac", layer_field(ethernet, "src_mac"));
    if (layer_value(build, arp, "operation") == ARP_REQUEST || !layer_has(arp, "dst_mac"))
        layer_default(build, ethernet, "dst_mac", BROADCAST_MAC);
    else
        layer_follow(build, ethernet, "dst_mac", layer_field(arp, "dst_mac"));
}

bool complete_ethernet(struct build *build, struct stack_layer *layer)
{
    layer_default(build, layer, "dst_mac", DEFAULT_DST_MAC);
    layer_default(build, layer, "src_mac", DEFAULT_SRC_MAC);
    if (layer_carries(build, layer, HEADER_VLAN) && layer_carries(build, layer + 1, HEADER_VLAN))
        layer_default(build, layer, "ethertype", TYPE_OUTER_VLAN);
    struct stack_layer *network = network_of(build, layer);
    bool is_arp = network && network->kind == HEADER_ARP;
    if (network && !is_arp && !layer_has(layer, "dst_mac") && mixes_groups_and_hosts(network))
        return node_fail(layer_node(network, "dst"),
                         "groups and hosts need different MAC addresses; give "
                         "each a source of its own, or give a \"dst_mac\"");
    bool is_for_group = network && !is_arp && address_to_group(build, layer, network);
    if (is_arp)
        address_for_arp(build, layer, network);
    if (layer == build->layers) {
        build->frame->has_src_mac = layer_has(layer, "src_mac");
        build->frame->has_dst_mac = layer_has(layer, "dst_mac") || is_for_group || is_arp;
    }
    return true;
}

bool complete_mpls(struct build *build, struct stack_layer *layer)
{
    layer_default(build, layer, "bottom", !layer_carries(build, layer, HEADER_MPLS));
    return true;
}

static void default_address(struct build *build, struct stack_layer *layer, const char *name,
                            const char *text)
{
    struct address address;
    address_parse(text, &address);
    layer_default(build, layer, name, get_number(address.bytes, address_length(&address)));
}

static void default_addresses(struct build *build, struct stack_layer *layer)
{
    bool ipv6 = layer->kind == HEADER_IPV6;
    default_address(build, layer, "src", ipv6 ? DEFAULT_SRC_IPV6 : DEFAULT_SRC_IPV4);
    default_address(build, layer, "dst", ipv6 ? DEFAULT_DST_IPV6 : DEFAULT_DST_IPV4);
}

bool complete_arp(struct build *build, struct stack_layer *layer)
{
    default_addresses(build, layer);
    layer_default(build, layer, "src_mac", DEFAULT_SRC_MAC);
    return true;
}

static void address_for_igmp(struct build *build, struct stack_layer *ip,
                             const struct stack_layer *igmp)
{
    uint128 type = layer_value(build, igmp, "type");
    layer_default(build, ip, "ttl", 1);
    if (type == IGMP_LEAVE || type == IGMP_VERSION_3_REPORT)
        layer_default(build, ip, "dst", type == IGMP_LEAVE ? ALL_ROUTERS : ALL_IGMPV3_ROUTERS);
    else if (layer_value(build, igmp, "group") == 0)
        layer_default(build, ip, "dst", ALL_HOSTS);
    else
        layer_follow(build, ip, "dst", layer_field(igmp, "group"));
}

bool complete_ipv4(struct build *build, struct stack_layer *layer)
{
    default_addresses(build, layer);
    /* "Don't fragment" lets the id stay 0 (RFC 6864). */
    layer_default(build, layer, "df", !layer_is_fragment(build, layer));
    if (layer_carries(build, layer, HEADER_IGMP))
        address_for_igmp(build, layer, layer + 1);
    return true;
}

bool complete_ipv6(struct build *build, struct stack_layer *layer)
{
    default_addresses(build, layer);
    const struct stack_layer *srh = layer + 1 + layer_carries(build, layer, HEADER_HOP_BY_HOP);
    if (srh >= build->end || srh->kind != HEADER_SRH || layer_has(layer, "dst"))
        return true;
    uint32_t left = (uint32_t)layer_value(build, srh, "segments_left");
    if (8 + 16 * left >= srh->bytes || layer_range(srh, "segments_left"))
        return node_fail(layer_node(srh, "segments_left"),
                         "this names no one segment; give the ipv6 layer a \"dst\"");
    layer_follow(build, layer, "dst", field_at_bit(8 * (srh->at + 8 + 16 * left), 128));
    return true;
}

bool complete_srh(struct build *build, struct stack_layer *layer)
{
    uint32_t last = (layer->bytes - 8) / 16 - 1;
    layer_default(build, layer, "segments_left", last);
    layer_default(build, layer, "last_entry", last);
    const struct range *left = layer_range(layer, "segments_left");
    bool is_covered = layer + 1 < build->end &&
                      headers[layer[1].kind].covers == COVERS_ADDRESSES_TOO &&
                      !layer_has(layer + 1, "checksum");
    return !is_covered || !left || left->last == 0 || range_least(left) > 0 ||
           node_fail(layer_node(layer, "segments_left"),
                     "at 0, the next layer's checksum covers "
                     "another destination; give 0 a source of its own");
}

bool complete_vxlan(struct build *build, struct stack_layer *layer)
{
    return layer + 1 == build->end || layer_carries(build, layer, HEADER_ETHERNET) ||
           layer_carries(build, layer, HEADER_RAW) ||
           node_fail(layer->node, "vxlan carries Ethernet; add {\"ethernet\": {}} after it");
}

bool complete_gtpu(struct build *build, struct stack_layer *layer)
{
    if (layer_field(layer, "qfi").bits) {
        build->bytes[layer->at + 11] = PDU_SESSION_CONTAINER;
        build->bytes[layer->at + 12] = 1; /* its length, in words */
    }
    return true;
}

/* The name alone picks the ports, so that a filter keeps working when the seed changes. */
static uint64_t default_src_port(const struct build *build)
{
    return DEFAULT_SRC_PORT + 2 * (random_key_of_text(0, build->name) % DEFAULT_SRC_PORTS);
}

static uint64_t default_dst_port(const struct build *build)
{
    return DEFAULT_DST_PORT + 2 * ((random_key_of_text(0, build->name) >> 32) % DEFAULT_DST_PORTS);
}

bool complete_udp(struct build *build, struct stack_layer *layer)
{
    bool is_tunnel = layer + 1 < build->end && headers[layer[1].kind].numbers[BY_UDP_PORT];
    layer_default(build, layer, "src_port", default_src_port(build));
    if (!is_tunnel) {
        layer_default(build, layer, "dst_port", default_dst_port(build));
    } else if (layer[1].kind == HEADER_GTPU) {
        layer_default(build, layer, "src_port",
                      (uint16_t)headers[HEADER_GTPU].numbers[BY_UDP_PORT]);
    } else if (build->ip && build->ip > layer) {
        const struct stack_layer *inner = build->transport;
        struct field src = layer_field(build->ip, "src");
        struct patch hash = {PATCH_FLOW_HASH, .from = src.offset, .address_bytes = src.bytes};
        if (inner) {
            hash.ports_at = layer_field(inner, layer_port_name(inner)).offset;
            hash.port_bytes = inner->kind == HEADER_UDP || inner->kind == HEADER_TCP ? 4 : 2;
        }
        layer_patch(build, layer, "src_port", hash);
    }
    return true;
}

bool complete_tcp(struct build *build, struct stack_layer *layer)
{
    layer_default(build, layer, "src_port", default_src_port(build));
    layer_default(build, layer, "dst_port", default_dst_port(build));
    layer_default(build, layer, "ack", (layer_value(build, layer, "tcp_flags") & TH_ACK) != 0);
    if (layer == build->transport)
        layer_patch(build, layer, "sequence", (struct patch){.kind = PATCH_TCP_SEQUENCE});
    return true;
}

bool complete_icmp(struct build *build, struct stack_layer *layer)
{
    if (layer == build->transport) {
        layer_default(build, layer, "id", default_src_port(build));
        layer_patch(build, layer, "sequence", (struct patch){.kind = PATCH_ECHO_SEQUENCE});
    }
    return true;
}

bool complete_igmp(struct build *build, struct stack_layer *layer)
{
    if (layer_value(build, layer, "type") == IGMP_QUERY)
        layer_default(build, layer, "max_response", 100);
    else
        layer_default(build, layer, "group", DEFAULT_GROUP);
    return true;
}

bool complete_rtp(struct build *build, struct stack_layer *layer)
{
    const struct media *media = build->media;
    layer_default(build, layer, "payload_type", media->payload ? media->payload_type : 96);
    build->frame->clock_rate = media->payload ? media->clock_rate : 90000;
    draft_add_patch(&build->draft,
                    (struct patch){PATCH_RTP, .field = field_at_bit(8 * (layer->at + 2), 80)});
    return true;
}
