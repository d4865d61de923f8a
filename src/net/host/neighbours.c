#include "net/host/neighbours.h"

#include <errno.h>
#include <linux/if_packet.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#include "net/host/link.h"
#include "net/host/packet_socket.h"
#include "util/clock.h"
#include "util/log.h"
#include "util/task.h"

/* Soon, since our own receiving port answers only the second request. */
#define FIRST_REPEAT_AFTER (25 * MILLISECOND)
#define ASK_AGAIN_AFTER (200 * MILLISECOND)
#define REFRESH_AFTER (30 * SECOND)

/* While one is awaited, someone else may read its answer. */
#define LOOK_AGAIN_MS 5

/* After this many, one that stays silent is asked only once a second. */
#define QUICK_REQUESTS 15

/* So that one call is short, whatever the link is flooded with. */
#define MOST_READS 1024
#define MOST_REQUESTS 32

void neighbours_init(struct neighbours *neighbours, const struct link *link)
{
    *neighbours = (struct neighbours){.link = link, .fd = -1};
}

void neighbours_free(struct neighbours *neighbours)
{
    if (neighbours->fd >= 0)
        close(neighbours->fd);
    free(neighbours->known);
}

static bool is_vacant(const struct neighbour *hop)
{
    return hop->address.family == 0;
}

static void learn(struct neighbours *neighbours, struct neighbour *hop, const struct mac *mac)
{
    const uint8_t *at = mac->bytes;
    if (hop->is_known && memcmp(&hop->mac, mac, sizeof *mac) != 0) {
        log_info("the next hop %s on %s has moved to %02x:%02x:%02x:%02x:%02x:%02x",
                 address_format(&hop->address).text, neighbours->link->name, at[0], at[1], at[2],
                 at[3], at[4], at[5]);
        neighbours->has_changes = true;
    }
    neighbours->has_changes |= hop->is_awaited;
    hop->is_awaited = false;
    hop->mac = *mac;
    hop->is_known = true;
    /* A frame that nobody asked for may have waited in the socket for long. */
    if (hop->unanswered > 0)
        hop->ask_at = clock_monotonic() + REFRESH_AFTER;
    hop->unanswered = 0;
}

/* A device may answer with another priority, or another type of tag. */
static bool is_on_vlan(const struct neighbour *hop, const uint8_t *tags, size_t tag_bytes)
{
    const uint16_t id_bits = 0xfff;
    for (size_t at = 0; at < hop->tag_bytes || at < tag_bytes; at += VLAN_BYTES)
        if ((at < hop->tag_bytes ? get16(hop->tags + at + 2) & id_bits : 0) !=
            (at < tag_bytes ? get16(tags + at + 2) & id_bits : 0))
            return false;
    return true;
}

static void read_frames(struct neighbours *neighbours)
{
    struct discovery_frame frame;
    struct neighbour_claim claim;
    for (int i = 0; i < MOST_READS && discovery_socket_read(neighbours->fd, &frame); i++) {
        if (!discovery_read_claim(frame.bytes, frame.length, &claim))
            continue;
        for (size_t j = 0; j < neighbours->count; j++) {
            struct neighbour *hop = &neighbours->known[j];
            if (address_equal(&hop->address, &claim.address) && !hop->is_static &&
                is_on_vlan(hop, claim.tags, claim.tag_bytes))
                learn(neighbours, hop, &claim.mac);
        }
    }
}

static enum neighbour_state ask_kernel(const struct neighbours *neighbours,
                                       const struct neighbour *hop, struct mac *mac)
{
    return hop->tag_bytes || neighbours->link->device
               ? NEIGHBOUR_UNKNOWN
               : netlink_neighbour(&hop->address, neighbours->link->index, mac);
}

static void send_request(const struct neighbours *neighbours, const struct neighbour *hop)
{
    struct neighbour_query query = {neighbours->link->mac, hop->asker, hop->address, hop->tags,
                                    hop->tag_bytes};
    uint8_t request[DISCOVERY_MOST_BYTES];
    send(neighbours->fd, request, discovery_write_request(&query, request), MSG_DONTWAIT);
}

static void ask(struct neighbours *neighbours, struct neighbour *hop)
{
    struct mac mac;
    enum neighbour_state state = ask_kernel(neighbours, hop, &mac);
    /* Taking a link down deletes even its permanent entries, which were meant to stay. */
    if (state == NEIGHBOUR_UNKNOWN && hop->is_static)
        mac = hop->mac;
    else
        hop->is_static = state == NEIGHBOUR_STATIC;
    hop->ask_at = clock_monotonic() + (++hop->unanswered == 1             ? FIRST_REPEAT_AFTER
                                       : hop->unanswered < QUICK_REQUESTS ? ASK_AGAIN_AFTER
                                                                          : SECOND);
    /* Once we follow it ourselves, the kernel's entry may be the older one. */
    bool takes_kernels = hop->is_static || (state != NEIGHBOUR_UNKNOWN && !hop->is_known);
    if (takes_kernels)
        learn(neighbours, hop, &mac);
    if (!takes_kernels || state == NEIGHBOUR_STALE)
        send_request(neighbours, hop);
}

static struct neighbour next_hop_of(const struct link *link, const struct address *gateway,
                                    const struct frame *frame)
{
    struct neighbour hop = {.address = gateway->family ? *gateway : frame->dst,
                            .tag_bytes = (size_t)frame_vlan_tags(frame) * VLAN_BYTES};
    memcpy(hop.tags, frame->bytes + ETHERNET_BYTES - 2, hop.tag_bytes);
    /* With no route, as on a bare port, the destination is taken to be on the link. */
    struct next_hop route;
    bool routed = !link->device && netlink_route(&hop.address, link->index, &route) &&
                  route.link == link->index;
    if (routed && !gateway->family)
        hop.address = route.address;
    if (routed && route.source.family == hop.address.family && hop.tag_bytes == 0)
        hop.asker = route.source;
    else if (frame->src.family == hop.address.family)
        hop.asker = frame->src;
    else
        address_parse(hop.address.family == AF_INET6 ? "fe80::1" : "0.0.0.0", &hop.asker);
    return hop;
}

static size_t position_of(struct neighbours *neighbours, const struct neighbour *hop)
{
    for (size_t i = neighbours->count; i-- > 0;)
        if (address_equal(&neighbours->known[i].address, &hop->address) &&
            is_on_vlan(&neighbours->known[i], hop->tags, hop->tag_bytes))
            return i;
    neighbours->known =
        must_reserve(neighbours->known, &neighbours->capacity, neighbours->count + 1, sizeof *hop);
    neighbours->known[neighbours->count] = *hop;
    return neighbours->count++;
}

static bool open_socket(struct neighbours *neighbours, struct error *error)
{
    neighbours->fd = discovery_socket_open(neighbours->link->device);
    /* IPv6 announces to groups that a port with no address has not joined. */
    if (neighbours->fd >= 0 &&
        (neighbours->link->device ||
         packet_socket_bind(neighbours->fd, neighbours->link, PACKET_MR_ALLMULTI)))
        return true;
    error_set(error, STATUS_FAILED, "cannot ask for the next hop on %s: %s", neighbours->link->name,
              strerror(errno));
    if (neighbours->fd >= 0)
        close(neighbours->fd);
    neighbours->fd = -1;
    return false;
}

bool neighbours_add(struct neighbours *neighbours, const struct address *gateway,
                    const struct frame *frame, size_t *position, struct error *error)
{
    if (frame_vlan_tags(frame) > LIMIT_VLAN_TAGS)
        return fail_input(error,
                          "a next hop cannot be asked for under more than %d VLAN tags; give "
                          "its \"dst_mac\"",
                          LIMIT_VLAN_TAGS);
    if (neighbours->fd < 0 && !open_socket(neighbours, error))
        return false;
    struct neighbour wanted = next_hop_of(neighbours->link, gateway, frame);
    *position = position_of(neighbours, &wanted);
    neighbours->known[*position].asker = wanted.asker;
    return true;
}

bool neighbours_await(struct neighbours *neighbours, size_t position, nanos deadline)
{
    for (;;) {
        struct neighbour *hop = &neighbours->known[position];
        read_frames(neighbours);
        nanos now = clock_monotonic();
        if (now >= hop->ask_at)
            ask(neighbours, hop);
        if (hop->unanswered == 0 || now >= deadline)
            return hop->unanswered == 0;
        struct pollfd answers = {.fd = neighbours->fd, .events = POLLIN};
        hop->waiters++;
        task_leave(MEANWHILE_CHANGES);
        poll(&answers, 1, LOOK_AGAIN_MS);
        task_enter();
        neighbours->known[position].waiters--;
    }
}

bool neighbours_give_up(struct neighbours *neighbours, size_t position, bool is_gateway,
                        struct error *error)
{
    const struct neighbour hop = neighbours->known[position];
    struct link now;
    bool no_carrier = link_find_again(neighbours->link, &now) && !now.has_carrier;
    if (!hop.is_known && !hop.is_awaited && hop.waiters == 0)
        neighbours->known[position] = (struct neighbour){0};
    while (neighbours->count > 0 && is_vacant(&neighbours->known[neighbours->count - 1]))
        neighbours->count--;
    return fail_running(
        error, "the next hop, %s, does not answer %s on %s%s; %s --dst-mac MAC",
        address_format(&hop.address).text,
        hop.address.family == AF_INET6 ? "neighbour discovery" : "ARP", neighbours->link->name,
        no_carrier ? ", which has no carrier" : "",
        is_gateway
            ? "check the cable, the VLAN and that address, or give the device's MAC address with"
            : "name the next hop with --gateway IP or");
}

void neighbours_expire(struct neighbours *neighbours)
{
    for (size_t i = 0; i < neighbours->count; i++) {
        neighbours->known[i].ask_at = 0;
        neighbours->known[i].unanswered = 0;
    }
}

bool neighbours_watch(struct neighbours *neighbours)
{
    if (neighbours->count == 0)
        return false;
    read_frames(neighbours);
    nanos now = clock_monotonic();
    for (size_t i = 0, asked = 0; i < neighbours->count && asked < MOST_REQUESTS; i++) {
        struct neighbour *hop = &neighbours->known[i];
        if (is_vacant(hop) || hop->waiters > 0 || now < hop->ask_at ||
            !neighbours->link->has_carrier)
            continue;
        if (hop->unanswered == QUICK_REQUESTS)
            log_warning(
                hop->is_known
                    ? "the next hop %s has stopped answering on %s, so its packets may be lost"
                    : "the next hop %s does not answer on %s, so its packets are dropped until it "
                      "does",
                address_format(&hop->address).text, neighbours->link->name);
        ask(neighbours, hop);
        asked++;
    }
    bool has_changes = neighbours->has_changes;
    neighbours->has_changes = false;
    return has_changes;
}
