#include "io/socket/udp_sockets.h"

#include <errno.h>
#include <unistd.h>

#include "util/clock.h"

/* After a failure that is not the source's end's, such as a missing route. */
#define TRY_AGAIN_AFTER (100 * MILLISECOND)

struct bound_socket {
    struct binding binding;
    bool is_open;
    int fd;
    nanos try_at;
};

bool udp_sockets_open(struct udp_sockets *sockets, struct connector *connector,
                      struct replies *replies, bool is_unrouted)
{
    sockets->bindings =
        (struct bindings){.connector = connector, .binding_bytes = sizeof(struct bound_socket)};
    sockets->replies = replies;
    while (sockets->pool_count < UDP_SOCKETS) {
        int fd = is_unrouted ? socket(connector->remote.any.sa_family, SOCK_DGRAM | SOCK_CLOEXEC, 0)
                             : connector_open(connector, &(struct local_end){0});
        if (fd < 0)
            return false;
        sockets->pool[sockets->pool_count++] = fd;
        replies_add_socket(replies, fd);
    }
    return true;
}

void udp_sockets_close(struct udp_sockets *sockets)
{
    while (sockets->pool_count > 0)
        close(sockets->pool[--sockets->pool_count]);
    for (size_t i = 0; i < sockets->bindings.usable; i++) {
        const struct bound_socket *bound = (struct bound_socket *)sockets->bindings.each[i];
        if (bound->is_open)
            close(bound->fd);
    }
    bindings_free(&sockets->bindings);
}

void udp_sockets_share_ports(const struct udp_sockets *sockets)
{
    for (int i = 0; i < sockets->pool_count; i++)
        socket_share_port(sockets->pool[i]);
}

static void open_bound(struct udp_sockets *sockets, struct bound_socket *bound)
{
    struct binding *binding = &bound->binding;
    nanos now = clock_monotonic();
    if (now < bound->try_at)
        return;
    bound->fd = connector_open_nearest(sockets->bindings.connector, &binding->local, false,
                                       &binding->unbound);
    bound->is_open = bound->fd >= 0;
    if (bound->is_open) {
        socket_share_port(bound->fd);
        replies_add_late_socket(sockets->replies, bound->fd);
    } else {
        binding->unbound = (struct unbound){binding->local.keys, errno};
        bound->try_at = now + TRY_AGAIN_AFTER;
    }
    connector_warn_unbound(sockets->bindings.connector, binding->lease, &binding->local,
                           binding->unbound);
}

int udp_sockets_find_bound(struct udp_sockets *sockets, const struct packet *packet,
                           uint8_t *scratch)
{
    struct binding *binding =
        bindings_find(&sockets->bindings, packet,
                      bindings_end_of(packet, packet->copy, UDP_SOCKETS, scratch), UDP_SOCKETS);
    struct bound_socket *bound = (struct bound_socket *)binding;
    if (!bound)
        return -1;
    if (!bound->is_open)
        open_bound(sockets, bound);
    return bound->fd;
}

static bool close_bound(struct binding *binding, void *replies)
{
    const struct bound_socket *bound = (struct bound_socket *)binding;
    return !bound->is_open || replies_close_socket(replies, bound->fd);
}

nanos udp_sockets_sweep(struct udp_sockets *sockets)
{
    return bindings_sweep(&sockets->bindings, close_bound, sockets->replies);
}
