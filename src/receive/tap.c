#include "receive/tap.h"

#include <linux/if_ether.h>
#include <linux/if_packet.h>

bool tap_bind(struct tap *tap, const struct link *link, unsigned short mode)
{
    struct packet_mreq membership = {.mr_ifindex = link->index, .mr_type = mode};
    struct sockaddr_ll place = {
        .sll_family = AF_PACKET, .sll_protocol = htobe16(ETH_P_ALL), .sll_ifindex = link->index};
    tap->link_index = link->index;
    return setsockopt(tap->fd, SOL_PACKET, PACKET_ADD_MEMBERSHIP, &membership, sizeof membership) ==
               0 &&
           bind(tap->fd, (struct sockaddr *)&place, sizeof place) == 0;
}
