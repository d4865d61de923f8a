#include "io/socket/udp_sockets.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "io/socket/ranges.h"
#include "util/clock.h"

/* After a failure that is not the source's end's, such as a missing route. */
#define TRY_AGAIN_AFTER (100 * MILLISECOND)

struct bound_socket {
    struct binding binding;
    bool is_open;
    int fd;
    nanos try_at;
};

struct handover {
    struct bindings bindings;
    struct handover *next;
};

static struct bindings no_bindings(struct connector *connector)
{
    return (struct bindings){.connector = connector, .binding_bytes = sizeof(struct bound_socket)};
}

static void take_handed(struct udp_sockets *sockets)
{
    struct handover *each = sockets->handed ? atomic_exchange(&sockets->handed, NULL) : NULL;
    while (each) {
        struct handover *next = each->next;
        bindings_take(&sockets->bindings, &each->bindings);
        free(each);
        each = next;
    }
}

bool udp_sockets_open(struct udp_sockets *sockets, struct connector *connector,
                      struct replies *replies, bool is_unrouted)
{
    sockets->bindings = no_bindings(connector);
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
    take_handed(sockets);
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

static int find_in(struct udp_sockets *sockets, struct bindings *bindings,
                   const struct packet *packet, struct local_end local)
{
    struct bound_socket *bound =
        (struct bound_socket *)bindings_find(bindings, packet, local, UDP_SOCKETS);
    if (!bound)
        return -1;
    if (!bound->is_open)
        open_bound(sockets, bound);
    return bound->fd;
}

int udp_sockets_find_bound(struct udp_sockets *sockets, const struct packet *packet,
                           uint8_t *scratch)
{
    take_handed(sockets);
    return find_in(sockets, &sockets->bindings, packet,
                   bindings_end_of(packet, packet->copy, UDP_SOCKETS, scratch));
}

static void bind_copies(struct udp_sockets *sockets, struct bindings *bindings,
                        const struct route *route, const struct route_copies *copies)
{
    uint8_t *scratch = must_allocate(1, PAYLOAD_SCRATCH_BYTES);
    size_t ends = (size_t)ranges_count_ends(route);
    for (uint32_t copy = copies->first; copy < copies->end && copy < MOST_BOUND_SOCKETS;
         copy += copies->step) {
        struct packet packet = {.route = route, .copy = copy, .size = copies->size};
        struct local_end local = bindings_end_of(&packet, copy, UDP_SOCKETS, scratch);
        if (ends > 1 && bindings_room() == 0) /* another launch has taken it */
            break;
        if (bindings_has(bindings, &local, route->lease)) /* as an earlier copy's */
            continue;
        for (size_t i = 0; i < ends; i++)
            find_in(sockets, bindings, &packet, ranges_end_at(route, local, i));
    }
    free(scratch);
}

void udp_sockets_bind_ahead(struct udp_sockets *sockets, struct route *route,
                            const struct route_copies *copies)
{
    struct connector *connector = sockets->bindings.connector;
    if (copies->first >= copies->end)
        return;
    size_t room = bindings_room() / copies->workers_left;
    room = room < MOST_RANGE_SOCKETS ? room : MOST_RANGE_SOCKETS;
    uint32_t count = (copies->end - copies->first - 1) / copies->step + 1;
    connector_warn(connector, route->lease, ranges_fit(route, count, UDP_SOCKETS, room),
                   "its range needs more than %zu sockets; narrow it, or use an interface", room);
    if (!copies->port_is_in_use) {
        bind_copies(sockets, &sockets->bindings, route, copies);
    } else if (ranges_keys(route)) {
        struct handover *handover = must_allocate(1, sizeof *handover);
        handover->bindings = no_bindings(connector);
        bind_copies(sockets, &handover->bindings, route, copies);
        while (!atomic_compare_exchange_weak(&sockets->handed, &handover->next, handover))
            continue;
    }
}

static bool close_bound(struct binding *binding, void *replies)
{
    const struct bound_socket *bound = (struct bound_socket *)binding;
    return !bound->is_open || replies_close_socket(replies, bound->fd);
}

nanos udp_sockets_sweep(struct udp_sockets *sockets)
{
    take_handed(sockets);
    return bindings_sweep(&sockets->bindings, close_bound, sockets->replies);
}
