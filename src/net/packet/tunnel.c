#include "net/packet/tunnel.h"

#include <netinet/in.h>

#define VXLAN_HAS_VNI 0x08
#define FIRST_DYNAMIC_PORT 0xc000

const struct key vxlan_keys[] = {
    {"vni", KEY_WHOLE, RANGE(0, MOST_VNI), .may_vary = true, REQUIRED, .help = "the network's id"},
    {"src", KEY_ADDRESS, .help = "the outer source address"},
    {"dst", KEY_ADDRESS, .help = "the outer destination address"},
    {"dst_port", KEY_WHOLE, RANGE(0, UINT16_MAX), DEFAULT(4789), .help = "the outer UDP port"},
    {"ttl", KEY_WHOLE, RANGE(0, UINT8_MAX), DEFAULT(64), .help = "the outer TTL or hop limit"},
    {"inner_src_mac", KEY_MAC, .may_vary = true, .help = "the inner source MAC address"},
    {"inner_dst_mac", KEY_MAC, .may_vary = true, .help = "the inner destination MAC address"},
    {0},
};

bool tunnel_choose_addresses(struct node node, struct frame *frame)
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

bool tunnel_build(struct node node, struct frame *frame)
{
    uint64_t port = 0;
    uint64_t ttl = 0;
    if (!key_read(&node, vxlan_keys, "dst_port", &port) ||
        !key_read(&node, vxlan_keys, "ttl", &ttl))
        return false;
    bool ipv6 = frame->layout.tunnel_ipv6;
    size_t length = address_length(&frame->src);
    uint8_t *ip = frame->bytes + frame->layout.tunnel_at;
    uint8_t *udp = frame->bytes + tunnel_vxlan_at(&frame->layout) - UDP_BYTES;
    ip[0] = ipv6 ? 0x60 : 0x45;
    ip[ipv6 ? 6 : 9] = IPPROTO_UDP;
    ip[ipv6 ? 7 : 8] = (uint8_t)ttl;
    if (!ipv6)
        ip[6] = 0x40; /* "don't fragment" */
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
    uint8_t *udp = out + tunnel_vxlan_at(layout) - UDP_BYTES;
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
