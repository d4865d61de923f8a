#include "net/neighbours.h"

#include <net/ethernet.h>
#include <netpacket/packet.h>
#include <poll.h>
#include <unistd.h>

#include "base/clock.h"
#include "packet/discovery.h"

#define ATTEMPTS 4
#define FIRST_WAIT (100 * MILLISECOND)
#define REMEMBER_FOR (30 * SECOND)

static bool await_answer(int fd, const struct address *wanted, nanos deadline, struct mac *mac)
{
    for (nanos left; (left = deadline - clock_monotonic()) > 0;) {
        uint8_t frame[256];
        poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, (int)(left / MILLISECOND) + 1);
        ssize_t length = recv(fd, frame, sizeof frame, MSG_DONTWAIT);
        if (length > 0 && discovery_read_answer(frame, (size_t)length, wanted, mac))
            return true;
    }
    return false;
}

/* Asks by itself, so that it works on a port with no address and under any VLAN tags. */
static bool ask_on_link(const struct link *link, const struct neighbour_query *query,
                        struct mac *mac)
{
    int fd = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return false;
    int yes = 1;
    setsockopt(fd, SOL_PACKET, PACKET_IGNORE_OUTGOING, &yes, sizeof yes);
    struct sockaddr_ll place = {
        .sll_family = AF_PACKET, .sll_protocol = htobe16(ETH_P_ALL), .sll_ifindex = link->index};
    bool bound = bind(fd, (struct sockaddr *)&place, sizeof place) == 0;

    uint8_t request[DISCOVERY_MOST_BYTES];
    size_t length = discovery_write_request(query, request);
    bool found = false;
    for (int attempt = 0; bound && !found && attempt < ATTEMPTS; attempt++) {
        send(fd, request, length, MSG_DONTWAIT);
        found = await_answer(fd, &query->wanted, clock_monotonic() + (FIRST_WAIT << attempt), mac);
    }
    close(fd);
    return found;
}

static struct neighbour_query plan_query(const struct link *link, const struct address *gateway,
                                         const struct frame *frame)
{
    struct neighbour_query query = {
        .own_mac = link->mac,
        .wanted = gateway->family ? *gateway : frame->dst,
        .tags = frame->bytes + ETHERNET_BYTES - 2,
        .tag_bytes = (size_t)frame_vlan_tags(frame) * VLAN_BYTES,
    };
    /* With no route, as on a bare port, the destination is taken to be on the link. */
    struct next_hop hop;
    bool routed = netlink_route(&query.wanted, link->index, &hop) && hop.link == link->index;
    if (routed && !gateway->family)
        query.wanted = hop.address;
    if (routed && hop.source.family == query.wanted.family && query.tag_bytes == 0)
        query.own = hop.source;
    else if (frame->src.family == query.wanted.family)
        query.own = frame->src;
    else
        address_parse(query.wanted.family == AF_INET6 ? "fe80::1" : "0.0.0.0", &query.own);
    return query;
}

bool neighbours_find(struct neighbours *neighbours, const struct link *link,
                     const struct address *gateway, const struct frame *frame, struct mac *mac,
                     struct error *error)
{
    struct neighbour_query query = plan_query(link, gateway, frame);
    struct neighbour found = {.address = query.wanted, .found_at = clock_monotonic()};
    memcpy(found.tags, query.tags, query.tag_bytes);
    for (size_t i = 0; i < REMEMBERED_NEIGHBOURS; i++) {
        const struct neighbour *known = &neighbours->known[i];
        if (address_equal(&known->address, &found.address) &&
            memcmp(known->tags, found.tags, sizeof found.tags) == 0 &&
            found.found_at - known->found_at < REMEMBER_FOR) {
            *mac = known->mac;
            return true;
        }
    }
    bool in_kernel =
        query.tag_bytes == 0 && netlink_neighbour(&query.wanted, link->index, &found.mac);
    if (!in_kernel && !ask_on_link(link, &query, &found.mac)) {
        struct link now;
        bool no_carrier = netlink_link(NULL, link->index, &now) && !now.has_carrier;
        return fail_running(error,
                            "the next hop, %s, does not answer %s on %s%s; name the next hop with "
                            "--gateway IP or --dst-mac MAC",
                            address_format(&query.wanted).text,
                            query.wanted.family == AF_INET6 ? "neighbour discovery" : "ARP",
                            link->name, no_carrier ? ", which has no carrier" : "");
    }
    neighbours->known[neighbours->next++ % REMEMBERED_NEIGHBOURS] = found;
    *mac = found.mac;
    return true;
}
