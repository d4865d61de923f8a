#include "net/host/netlink.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <linux/if.h>
#include <linux/rtnetlink.h>
#include <net/if_arp.h>
#include <stdalign.h>
#include <stdio.h>

#define MOST_ATTRIBUTES 64

/* The C library's header lacks it. */
#ifndef ARPHRD_IP6GRE
#define ARPHRD_IP6GRE 823
#endif

/* A request, and then its answer with the attributes indexed by type. */
struct exchange {
    alignas(struct nlmsghdr) char buffer[16384];
    struct nlmsghdr *message;
    size_t header_bytes;
    const struct nlattr *attributes[MOST_ATTRIBUTES];
};

static void *begin_request(struct exchange *exchange, uint16_t type, size_t header_bytes)
{
    memset(exchange, 0, sizeof *exchange);
    exchange->message = mnl_nlmsg_put_header(exchange->buffer);
    exchange->message->nlmsg_type = type;
    exchange->message->nlmsg_flags = NLM_F_REQUEST;
    exchange->header_bytes = header_bytes;
    return mnl_nlmsg_put_extra_header(exchange->message, header_bytes);
}

static int index_attribute(const struct nlattr *attribute, void *table)
{
    if (mnl_attr_get_type(attribute) < MOST_ATTRIBUTES)
        ((const struct nlattr **)table)[mnl_attr_get_type(attribute)] = attribute;
    return MNL_CB_OK;
}

/* The answer replaces the request, so the header that begin_request() gave is then the answer's. */
static bool ask(struct exchange *exchange)
{
    struct mnl_socket *socket = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);
    if (!socket)
        return false;
    ssize_t length = -1;
    if (mnl_socket_sendto(socket, exchange->message, exchange->message->nlmsg_len) > 0)
        length = mnl_socket_recvfrom(socket, exchange->buffer, sizeof exchange->buffer);
    mnl_socket_close(socket);
    if (length <= 0 || !mnl_nlmsg_ok(exchange->message, (int)length))
        return false;
    if (exchange->message->nlmsg_type == NLMSG_ERROR) {
        errno = -((const struct nlmsgerr *)mnl_nlmsg_get_payload(exchange->message))->error;
        return false;
    }
    return mnl_attr_parse(exchange->message, (unsigned)exchange->header_bytes, index_attribute,
                          exchange->attributes) >= 0;
}

static void copy_text(const struct nlattr *attribute, char *text, size_t capacity)
{
    snprintf(text, capacity, "%s", attribute ? mnl_attr_get_str(attribute) : "");
}

static bool copy_bytes(const struct nlattr *attribute, void *bytes, size_t length)
{
    if (!attribute || mnl_attr_get_payload_len(attribute) != length)
        return false;
    memcpy(bytes, mnl_attr_get_payload(attribute), length);
    return true;
}

bool link_type_is_raw_ip(unsigned type)
{
    switch (type) {
    case ARPHRD_NONE: /* tun, WireGuard and xfrm */
    case ARPHRD_RAWIP:
    case ARPHRD_TUNNEL:
    case ARPHRD_TUNNEL6:
    case ARPHRD_SIT:
    case ARPHRD_IPGRE:
    case ARPHRD_IP6GRE:
    case ARPHRD_PPP:
    case ARPHRD_SLIP:
    case ARPHRD_CSLIP:
        return true;
    default:
        return false;
    }
}

bool netlink_link(const char *name, int index, struct link *link)
{
    struct exchange exchange;
    struct ifinfomsg *header = begin_request(&exchange, RTM_GETLINK, sizeof *header);
    header->ifi_index = name ? 0 : index;
    if (name && strlen(name) >= IF_NAMESIZE)
        return false;
    if (name)
        mnl_attr_put_strz(exchange.message, IFLA_IFNAME, name);
    mnl_attr_put_u32(exchange.message, IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
    if (!ask(&exchange))
        return false;

    *link = (struct link){
        .index = header->ifi_index,
        .is_ethernet = header->ifi_type == ARPHRD_ETHER,
        .is_loopback = header->ifi_type == ARPHRD_LOOPBACK,
        .is_raw_ip = link_type_is_raw_ip(header->ifi_type),
        .is_up = header->ifi_flags & IFF_UP,
        .has_carrier = header->ifi_flags & IFF_LOWER_UP,
        .resolves_neighbours = !(header->ifi_flags & (IFF_NOARP | IFF_LOOPBACK)),
    };
    const struct nlattr *details[MOST_ATTRIBUTES] = {0};
    if (exchange.attributes[IFLA_LINKINFO])
        mnl_attr_parse_nested(exchange.attributes[IFLA_LINKINFO], index_attribute, details);
    copy_text(details[IFLA_INFO_KIND], link->kind, sizeof link->kind);
    copy_text(exchange.attributes[IFLA_IFNAME], link->name, sizeof link->name);
    copy_text(exchange.attributes[IFLA_QDISC], link->qdisc, sizeof link->qdisc);
    copy_bytes(exchange.attributes[IFLA_MASTER], &link->master, sizeof link->master);
    if (strcmp(link->kind, "veth") != 0 && !exchange.attributes[IFLA_LINK_NETNSID])
        copy_bytes(exchange.attributes[IFLA_LINK], &link->parent, sizeof link->parent);
    copy_bytes(exchange.attributes[IFLA_ADDRESS], link->mac.bytes, MAC_BYTES);
    copy_bytes(exchange.attributes[IFLA_CARRIER_CHANGES], &link->carrier_changes,
               sizeof link->carrier_changes);
    return copy_bytes(exchange.attributes[IFLA_MTU], &link->mtu, sizeof link->mtu);
}

static bool read_counters(int link, struct rtnl_link_stats64 *counters)
{
    struct exchange exchange;
    struct if_stats_msg *header = begin_request(&exchange, RTM_GETSTATS, sizeof *header);
    header->ifindex = (uint32_t)link;
    header->filter_mask = IFLA_STATS_FILTER_BIT(IFLA_STATS_LINK_64);
    const struct nlattr *found = ask(&exchange) ? exchange.attributes[IFLA_STATS_LINK_64] : NULL;
    *counters = (struct rtnl_link_stats64){0};
    if (!found)
        return false;
    size_t length = mnl_attr_get_payload_len(found); /* it grows from kernel to kernel */
    memcpy(counters, mnl_attr_get_payload(found),
           length < sizeof *counters ? length : sizeof *counters);
    return true;
}

uint64_t netlink_transmit_drops(int link)
{
    struct rtnl_link_stats64 counters;
    read_counters(link, &counters);
    return counters.tx_dropped;
}

uint64_t netlink_transmit_errors(int link)
{
    struct rtnl_link_stats64 counters;
    read_counters(link, &counters);
    return counters.tx_errors;
}

bool netlink_receive_drops(int link, uint64_t *drops)
{
    struct rtnl_link_stats64 counters;
    bool is_known = read_counters(link, &counters);
    /* igb and igc have a full ring only among the FIFO errors, which include the missed ones. */
    *drops = counters.rx_dropped + (counters.rx_fifo_errors > counters.rx_missed_errors
                                        ? counters.rx_fifo_errors
                                        : counters.rx_missed_errors);
    return is_known;
}

bool netlink_route(const struct address *destination, int link, struct next_hop *hop)
{
    struct exchange exchange;
    size_t length = address_length(destination);
    struct rtmsg *header = begin_request(&exchange, RTM_GETROUTE, sizeof *header);
    header->rtm_family = (uint8_t)destination->family;
    header->rtm_dst_len = (uint8_t)(8 * length);
    mnl_attr_put(exchange.message, RTA_DST, length, destination->bytes);
    if (link)
        mnl_attr_put_u32(exchange.message, RTA_OIF, (uint32_t)link);
    if (!ask(&exchange))
        return false;

    *hop = (struct next_hop){.address = *destination,
                             .is_broadcast = header->rtm_type == RTN_BROADCAST};
    copy_bytes(exchange.attributes[RTA_GATEWAY], hop->address.bytes, length);
    /* An IPv4 route may lead through an IPv6 neighbour (RFC 8950). */
    struct {
        sa_family_t family;
        uint8_t bytes[sizeof hop->address.bytes];
    } via;
    if (copy_bytes(exchange.attributes[RTA_VIA], &via, sizeof via))
        hop->address = address_from_bytes(via.family, via.bytes);
    if (copy_bytes(exchange.attributes[RTA_PREFSRC], hop->source.bytes, length))
        hop->source.family = destination->family;
    return copy_bytes(exchange.attributes[RTA_OIF], &hop->link, sizeof hop->link);
}

enum neighbour_state netlink_neighbour(const struct address *address, int link, struct mac *mac)
{
    struct exchange exchange;
    struct ndmsg *header = begin_request(&exchange, RTM_GETNEIGH, sizeof *header);
    header->ndm_family = (uint8_t)address->family;
    header->ndm_ifindex = link;
    mnl_attr_put(exchange.message, NDA_DST, address_length(address), address->bytes);
    if (!ask(&exchange))
        return NEIGHBOUR_UNKNOWN;
    errno = ENOENT;
    if (!copy_bytes(exchange.attributes[NDA_LLADDR], mac->bytes, MAC_BYTES))
        return NEIGHBOUR_UNKNOWN;
    if (header->ndm_state & (NUD_PERMANENT | NUD_NOARP))
        return NEIGHBOUR_STATIC;
    if (header->ndm_state & (NUD_STALE | NUD_DELAY | NUD_PROBE))
        return NEIGHBOUR_STALE;
    return header->ndm_state & NUD_REACHABLE ? NEIGHBOUR_REACHABLE : NEIGHBOUR_UNKNOWN;
}
