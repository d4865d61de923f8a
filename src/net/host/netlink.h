/* What the kernel knows of links, routes and neighbours. None of it needs privileges. */
#pragma once

#include <net/if.h>

#include "net/packet/address.h"

struct dpdk_device;

struct link {
    struct dpdk_device *device; /* or NULL */
    int index;                  /* 0 for a DPDK device */
    int master;                 /* its bridge or bond, or 0 */
    int parent;                 /* of a VLAN or the like, or 0 */
    char name[80];
    char kind[16]; /* "veth", or empty for hardware */
    char qdisc[16];
    struct mac mac;
    uint32_t mtu;
    uint32_t carrier_changes;
    bool is_ethernet, is_loopback, is_up, has_carrier, resolves_neighbours;
    bool is_raw_ip; /* it carries bare IP packets, as a tun or WireGuard does */
};

struct next_hop {
    int link;
    struct address address; /* the gateway, or the destination where it is on the link */
    struct address source;  /* the host's own address for it, if it has one */
    bool is_broadcast;      /* as a subnet's last address is */
};

/* For an ARPHRD_ number. */
bool link_type_is_raw_ip(unsigned type);

/* By name, or by index where the name is NULL. */
bool netlink_link(const char *name, int index, struct link *link);

/* Through one link, or through any where `link` is 0. */
bool netlink_route(const struct address *destination, int link, struct next_hop *hop);

enum neighbour_state {
    NEIGHBOUR_UNKNOWN,
    NEIGHBOUR_STALE,
    NEIGHBOUR_REACHABLE,
    NEIGHBOUR_STATIC
};

/* Where it is unknown, errno is ENOENT if the kernel could be asked. */
enum neighbour_state netlink_neighbour(const struct address *address, int link, struct mac *mac);

/* The packets that the link has discarded on their way out, or 0 if that is unknown. */
uint64_t netlink_transmit_drops(int link);

/* The packets that the link could not send, such as a tunnel with no route; 0 if that is unknown.
 */
uint64_t netlink_transmit_errors(int link);

/* The frames that the card, its driver or the kernel's backlog dropped on their way in. */
bool netlink_receive_drops(int link, uint64_t *drops);
