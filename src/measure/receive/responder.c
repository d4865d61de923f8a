#include "measure/receive/responder.h"

#include <errno.h>

#include "net/dpdk/device.h"
#include "net/host/packet_socket.h"
#include "util/clock.h"

#define REPEATED_WITHIN (2 * SECOND)

static bool is_replayed(const struct replayed_addresses *own, const struct address *address)
{
    int port;
    if (!own->log)
        return false;
    if (replay_log_has_address(own->log, address, true, &port) && port == own->port)
        return true;
    return own->receives && replay_log_has_address(own->log, address, false, &port) &&
           (port != own->port || own->receives_own);
}

/*
 * Our own sender gets an answer only when it asks again. So a real host that has the address, on a
 * switch with both ports, is not robbed of its traffic.
 */
static bool leaves_to_others(struct responder *own, const struct neighbour_query *query)
{
    const struct responder *each = own;
    while (memcmp(&each->link_mac, &query->own_mac, sizeof query->own_mac) != 0)
        if ((each = each->next) == own)
            return false;
    struct own_request *last =
        &own->own_requests[query->wanted.bytes[address_length(&query->wanted) - 1]];
    nanos now = clock_monotonic();
    bool is_repeated =
        address_equal(&last->wanted, &query->wanted) && now - last->time < REPEATED_WITHIN;
    *last = (struct own_request){query->wanted, now};
    return !is_repeated;
}

static bool take(struct tap *tap)
{
    struct responder *own = (struct responder *)tap;
    struct discovery_frame frame;
    struct neighbour_query query;
    uint8_t answer[DISCOVERY_MOST_BYTES];
    if (!discovery_socket_read(tap->fd, &frame))
        return false;
    tap_borrow_meter(tap); /* for its lock */
    if (discovery_read_request(frame.bytes, frame.length, &query) &&
        (address_set_has(&own->addresses, &query.wanted) ||
         is_replayed(&own->replays, &query.wanted)) &&
        !leaves_to_others(own, &query))
        send(tap->fd, answer, discovery_write_answer(&query, &own->mac, answer), MSG_DONTWAIT);
    tap_give_back_meter(tap);
    return true;
}

static void release(struct tap *tap)
{
    address_set_free(&((struct responder *)tap)->addresses);
}

struct responder *responder_open(const char *interface, struct error *error)
{
    int fd = discovery_socket_open(dpdk_find(interface));
    if (fd < 0) {
        error_set(error, STATUS_FAILED, "cannot answer ARP on %s: %s", interface, strerror(errno));
        return NULL;
    }
    struct responder *own = must_allocate(1, sizeof *own);
    own->tap = (struct tap){.fd = fd, .take = take, .release = release};
    own->next = own;
    return own;
}
