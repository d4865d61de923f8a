#include "receive/responder.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "net/discovery_socket.h"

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

static bool take(struct tap *tap, UNUSED struct meter *meter)
{
    const struct responder *own = (const struct responder *)tap;
    struct discovery_frame frame;
    struct neighbour_query query;
    uint8_t answer[DISCOVERY_MOST_BYTES];
    if (!discovery_socket_read(tap->fd, &frame))
        return false;
    if (discovery_read_request(frame.bytes, frame.length, &query) &&
        (address_set_has(&own->addresses, &query.wanted) ||
         is_replayed(&own->replays, &query.wanted)))
        send(tap->fd, answer, discovery_write_answer(&query, &own->mac, answer), MSG_DONTWAIT);
    return true;
}

static void close_responder(struct tap *tap)
{
    close(tap->fd);
    address_set_free(&((struct responder *)tap)->addresses);
    free(tap);
}

struct responder *responder_open(const char *interface, struct error *error)
{
    int fd = discovery_socket_open();
    if (fd < 0) {
        error_set(error, STATUS_FAILED, "cannot answer ARP on %s: %s", interface, strerror(errno));
        return NULL;
    }
    struct responder *own = must_allocate(1, sizeof *own);
    own->tap = (struct tap){.fd = fd, .take = take, .close = close_responder};
    return own;
}
