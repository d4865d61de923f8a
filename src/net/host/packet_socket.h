/* Packet sockets that listen to a link. */
#pragma once

#include "net/host/netlink.h"
#include "net/packet/discovery.h"

struct discovery_frame {
    const uint8_t *bytes; /* with its VLAN tags */
    size_t length;
    uint8_t buffer[VLAN_BYTES + DISCOVERY_MOST_BYTES];
};

/* It will hear only ARP and neighbour discovery, once it is bound, or at once on a DPDK `device`.
 * Negative, with errno set, after an error. */
int discovery_socket_open(struct dpdk_device *device);

/* False when there is no more. It does not wait. */
bool discovery_socket_read(int fd, struct discovery_frame *frame);

/* Any packet socket then hears all protocols on the link, in a PACKET_MR_ mode. */
bool packet_socket_bind(int fd, const struct link *link, unsigned short mode);

/* The kernel unbinds it from a link that leaves, even if that returns with the same index. */
bool packet_socket_is_bound(int fd, const struct link *link);
