#include "packet/discovery.h"

#include <net/if_arp.h>
#include <netinet/icmp6.h>

#define ARP_BYTES 28
#define NEIGHBOUR_MESSAGE_BYTES 24
#define MAC_OPTION_BYTES 8

static size_t write_arp(const struct neighbour_query *query, uint8_t *arp)
{
    put16(arp, ARPHRD_ETHER);
    put16(arp + 2, TYPE_IPV4);
    arp[4] = MAC_BYTES;
    arp[5] = 4;
    put16(arp + 6, ARPOP_REQUEST);
    memcpy(arp + 8, query->own_mac.bytes, MAC_BYTES);
    memcpy(arp + 14, query->own.bytes, 4);
    memcpy(arp + 24, query->wanted.bytes, 4);
    return ARP_BYTES;
}

static size_t write_solicitation(const struct neighbour_query *query, const struct address *group,
                                 uint8_t *ip)
{
    const uint32_t length = NEIGHBOUR_MESSAGE_BYTES + MAC_OPTION_BYTES;
    ip[0] = 0x60;
    put16(ip + 4, length);
    ip[6] = IPPROTO_ICMPV6;
    ip[7] = 255;
    memcpy(ip + 8, query->own.bytes, 16);
    memcpy(ip + 24, group->bytes, 16);

    uint8_t *message = ip + IPV6_BYTES;
    message[0] = ND_NEIGHBOR_SOLICIT;
    memcpy(message + 8, query->wanted.bytes, 16);
    message[24] = ND_OPT_SOURCE_LINKADDR;
    message[25] = 1;
    memcpy(message + 26, query->own_mac.bytes, MAC_BYTES);
    put16(message + 2, checksum_of(sum_of_bytes(ip + 8, 32 + length) + length + IPPROTO_ICMPV6));
    return IPV6_BYTES + length;
}

size_t discovery_write_request(const struct neighbour_query *query,
                               uint8_t frame[DISCOVERY_MOST_BYTES])
{
    bool ipv6 = query->wanted.family == AF_INET6;
    struct address group;
    address_parse(ipv6 ? "ff02::1:ff00:0" : "255.255.255.255", &group);
    if (ipv6)
        memcpy(group.bytes + 13, query->wanted.bytes + 13, 3);
    struct mac everyone;
    address_group_mac(&group, &everyone);

    memset(frame, 0, DISCOVERY_MOST_BYTES);
    memcpy(frame, everyone.bytes, MAC_BYTES);
    memcpy(frame + MAC_BYTES, query->own_mac.bytes, MAC_BYTES);
    if (query->tag_bytes)
        memcpy(frame + ETHERNET_BYTES - 2, query->tags, query->tag_bytes);
    size_t length = ETHERNET_BYTES + query->tag_bytes;
    put16(frame + length - 2, ipv6 ? TYPE_IPV6 : TYPE_ARP);
    length +=
        ipv6 ? write_solicitation(query, &group, frame + length) : write_arp(query, frame + length);
    return length < ETHERNET_LEAST_FRAME ? ETHERNET_LEAST_FRAME : length;
}

static const uint8_t *mac_in_arp(const uint8_t *arp, size_t length, const struct address *wanted)
{
    bool answers = length >= ARP_BYTES && get16(arp + 2) == TYPE_IPV4 && arp[4] == MAC_BYTES &&
                   get16(arp + 6) == ARPOP_REPLY && memcmp(arp + 14, wanted->bytes, 4) == 0;
    return answers ? arp + 8 : NULL;
}

static const uint8_t *mac_in_advertisement(const uint8_t *ip, size_t length,
                                           const struct address *wanted, const uint8_t *sender)
{
    size_t at = IPV6_BYTES + NEIGHBOUR_MESSAGE_BYTES;
    if (length < at || ip[6] != IPPROTO_ICMPV6 || ip[7] != 255 ||
        ip[IPV6_BYTES] != ND_NEIGHBOR_ADVERT || memcmp(ip + IPV6_BYTES + 8, wanted->bytes, 16) != 0)
        return NULL;
    for (; at + MAC_OPTION_BYTES <= length && ip[at + 1]; at += (size_t)ip[at + 1] * 8)
        if (ip[at] == ND_OPT_TARGET_LINKADDR)
            return ip + at + 2;
    return sender;
}

bool discovery_read_answer(const uint8_t *frame, size_t length, const struct address *wanted,
                           struct mac *mac)
{
    size_t at = ETHERNET_BYTES;
    while (at <= length &&
           (get16(frame + at - 2) == TYPE_VLAN || get16(frame + at - 2) == TYPE_OUTER_VLAN))
        at += VLAN_BYTES;
    bool ipv6 = wanted->family == AF_INET6;
    if (at > length || get16(frame + at - 2) != (ipv6 ? TYPE_IPV6 : TYPE_ARP))
        return false;
    const uint8_t *found =
        ipv6 ? mac_in_advertisement(frame + at, length - at, wanted, frame + MAC_BYTES)
             : mac_in_arp(frame + at, length - at, wanted);
    if (found)
        memcpy(mac->bytes, found, MAC_BYTES);
    return found != NULL;
}
