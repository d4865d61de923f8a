#include "net/packet/discovery.h"

#include <net/if_arp.h>
#include <netinet/icmp6.h>

#include "net/packet/dissect.h"
#include "util/limits.h"

#define ARP_BYTES 28
#define NEIGHBOUR_MESSAGE_BYTES 24
#define MAC_OPTION_BYTES 8

/* A request or an answer. */
struct message {
    bool is_answer;
    struct mac from_mac, to_mac;
    struct address from, to, about;
};

static size_t write_arp(const struct message *message, uint8_t *arp)
{
    put16(arp, ARPHRD_ETHER);
    put16(arp + 2, TYPE_IPV4);
    arp[4] = MAC_BYTES;
    arp[5] = 4;
    put16(arp + 6, message->is_answer ? ARPOP_REPLY : ARPOP_REQUEST);
    memcpy(arp + 8, message->from_mac.bytes, MAC_BYTES);
    memcpy(arp + 14, message->from.bytes, 4);
    if (message->is_answer)
        memcpy(arp + 18, message->to_mac.bytes, MAC_BYTES);
    memcpy(arp + 24, (message->is_answer ? message->to : message->about).bytes, 4);
    return ARP_BYTES;
}

static size_t write_icmpv6(const struct message *message, uint8_t *ip)
{
    const uint32_t length = NEIGHBOUR_MESSAGE_BYTES + MAC_OPTION_BYTES;
    const uint8_t override = 0x20;
    const uint8_t solicited = message->to.bytes[0] == 0xff ? 0 : 0x40;
    ip[0] = 0x60;
    put16(ip + 4, length);
    ip[6] = IPPROTO_ICMPV6;
    ip[7] = 255;
    memcpy(ip + 8, message->from.bytes, 16);
    memcpy(ip + 24, message->to.bytes, 16);

    uint8_t *icmp = ip + IPV6_BYTES;
    icmp[0] = message->is_answer ? ND_NEIGHBOR_ADVERT : ND_NEIGHBOR_SOLICIT;
    icmp[4] = message->is_answer ? solicited | override : 0;
    memcpy(icmp + 8, message->about.bytes, 16);
    icmp[24] = message->is_answer ? ND_OPT_TARGET_LINKADDR : ND_OPT_SOURCE_LINKADDR;
    icmp[25] = 1;
    memcpy(icmp + 26, message->from_mac.bytes, MAC_BYTES);
    put16(icmp + 2, checksum_of(sum_of_bytes(ip + 8, 32 + length) + length + IPPROTO_ICMPV6));
    return IPV6_BYTES + length;
}

static size_t write_message(const struct message *message, const struct neighbour_query *query,
                            uint8_t *frame)
{
    bool ipv6 = message->about.family == AF_INET6;
    memset(frame, 0, DISCOVERY_MOST_BYTES);
    memcpy(frame, message->to_mac.bytes, MAC_BYTES);
    memcpy(frame + MAC_BYTES, message->from_mac.bytes, MAC_BYTES);
    if (query->tag_bytes)
        memcpy(frame + ETHERNET_BYTES - 2, query->tags, query->tag_bytes);
    size_t length = ETHERNET_BYTES + query->tag_bytes;
    put16(frame + length - 2, ipv6 ? TYPE_IPV6 : TYPE_ARP);
    length += (ipv6 ? write_icmpv6 : write_arp)(message, frame + length);
    return length < ETHERNET_LEAST_FRAME ? ETHERNET_LEAST_FRAME : length;
}

size_t discovery_write_request(const struct neighbour_query *query,
                               uint8_t frame[DISCOVERY_MOST_BYTES])
{
    struct message message = {
        .from_mac = query->own_mac, .from = query->own, .about = query->wanted};
    bool ipv6 = query->wanted.family == AF_INET6;
    address_parse(ipv6 ? "ff02::1:ff00:0" : "255.255.255.255", &message.to);
    if (ipv6)
        memcpy(message.to.bytes + 13, query->wanted.bytes + 13, 3);
    address_group_mac(&message.to, &message.to_mac);
    return write_message(&message, query, frame);
}

size_t discovery_write_answer(const struct neighbour_query *query, const struct mac *mac,
                              uint8_t frame[DISCOVERY_MOST_BYTES])
{
    return write_message(
        &(struct message){true, *mac, query->own_mac, query->wanted, query->own, query->wanted},
        query, frame);
}

size_t discovery_write_announcement(const struct neighbour_query *query,
                                    uint8_t frame[DISCOVERY_MOST_BYTES])
{
    bool ipv6 = query->own.family == AF_INET6;
    struct message message = {
        .is_answer = ipv6, .from_mac = query->own_mac, .from = query->own, .about = query->own};
    address_parse(ipv6 ? "ff02::1" : "255.255.255.255", &message.to);
    address_group_mac(&message.to, &message.to_mac);
    return write_message(&message, query, frame);
}

bool discovery_read_request(const uint8_t *frame, size_t length, struct neighbour_query *query)
{
    static const uint8_t unspecified[16] = {0};
    struct layers layers;
    dissect_frame(frame, (uint32_t)length, (uint32_t)length, &layers);
    const uint8_t *network = frame + layers.network_at;
    bool is_arp =
        layers.type == TYPE_ARP && layers.address_bytes && get16(network + 6) == ARPOP_REQUEST;
    bool is_ndp = layers.type == TYPE_IPV6 &&
                  layers_have(&layers, IPPROTO_ICMPV6, NEIGHBOUR_MESSAGE_BYTES, (uint32_t)length) &&
                  frame[layers.transport_at] == ND_NEIGHBOR_SOLICIT && network[7] == 255;
    if ((!is_arp && !is_ndp) || layers.tags > LIMIT_VLAN_TAGS)
        return false;
    int family = is_arp ? AF_INET : AF_INET6;
    *query = (struct neighbour_query){
        .own = address_from_bytes(family, frame + layers.src_at),
        .wanted =
            address_from_bytes(family, frame + (is_arp ? layers.dst_at : layers.transport_at + 8)),
        .tags = frame + ETHERNET_BYTES - 2,
        .tag_bytes = (size_t)layers.tags * VLAN_BYTES,
    };
    memcpy(query->own_mac.bytes, is_arp ? network + 8 : frame + MAC_BYTES, MAC_BYTES);
    /* A host that announces or probes its own address is not to be contradicted. */
    return !address_equal(&query->own, &query->wanted) &&
           memcmp(query->own.bytes, unspecified, layers.address_bytes) != 0;
}

static bool read_arp_claim(const uint8_t *arp, size_t length, struct neighbour_claim *claim)
{
    if (length < ARP_BYTES || get16(arp + 2) != TYPE_IPV4 || arp[4] != MAC_BYTES ||
        (get16(arp + 6) != ARPOP_REPLY && get16(arp + 6) != ARPOP_REQUEST))
        return false;
    memcpy(claim->mac.bytes, arp + 8, MAC_BYTES);
    claim->address = address_from_bytes(AF_INET, arp + 14);
    return true;
}

/* Without the option that holds one, the MAC address stays the frame's. */
static bool read_icmpv6_claim(const uint8_t *ip, size_t length, struct neighbour_claim *claim)
{
    size_t at = IPV6_BYTES + NEIGHBOUR_MESSAGE_BYTES;
    if (length < at || ip[6] != IPPROTO_ICMPV6 || ip[7] != 255)
        return false;
    bool is_answer = ip[IPV6_BYTES] == ND_NEIGHBOR_ADVERT;
    claim->address = address_from_bytes(AF_INET6, is_answer ? ip + IPV6_BYTES + 8 : ip + 8);
    for (; at + MAC_OPTION_BYTES <= length && ip[at + 1]; at += (size_t)ip[at + 1] * 8) {
        if (ip[at] == (is_answer ? ND_OPT_TARGET_LINKADDR : ND_OPT_SOURCE_LINKADDR)) {
            memcpy(claim->mac.bytes, ip + at + 2, MAC_BYTES);
            return is_answer || ip[IPV6_BYTES] == ND_NEIGHBOR_SOLICIT;
        }
    }
    return is_answer;
}

bool discovery_read_claim(const uint8_t *frame, size_t length, struct neighbour_claim *claim)
{
    struct layers layers;
    dissect_frame(frame, (uint32_t)length, (uint32_t)length, &layers);
    size_t at = layers.network_at;
    if (at > length || (layers.type != TYPE_IPV6 && layers.type != TYPE_ARP))
        return false;
    claim->tags = frame + ETHERNET_BYTES - 2;
    claim->tag_bytes = (size_t)layers.tags * VLAN_BYTES;
    memcpy(claim->mac.bytes, frame + MAC_BYTES, MAC_BYTES);
    return (layers.type == TYPE_ARP ? read_arp_claim : read_icmpv6_claim)(frame + at, length - at,
                                                                          claim);
}
