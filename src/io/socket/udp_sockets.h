/* Which socket each of one worker's datagrams leaves by. */
#pragma once

#include "io/socket/bindings.h"
#include "io/socket/replies.h"

/* Flows beyond these share source ports, unless they have given their own. */
#define UDP_SOCKETS 64

struct udp_sockets {
    int pool[UDP_SOCKETS];
    int pool_count;
    struct bindings bindings;
    _Atomic(struct handover *) handed; /* bound for the worker, which has yet to take them */
    struct replies *replies;
};

/* With `is_unrouted`, the pool is left unconnected. False, with errno set, after an error. */
bool udp_sockets_open(struct udp_sockets *sockets, struct connector *connector,
                      struct replies *replies, bool is_unrouted);

/* Once `replies` has been freed. */
void udp_sockets_close(struct udp_sockets *sockets);

/* Before a source that gives its port: the pool may happen to have that one. */
void udp_sockets_share_ports(const struct udp_sockets *sockets);

/* As an output's `bind_ahead`, from any thread. */
void udp_sockets_bind_ahead(struct udp_sockets *sockets, struct route *route,
                            const struct route_copies *copies);

/* For a source with a lease. Negative where there is no socket of its own for the packet. */
int udp_sockets_find_bound(struct udp_sockets *sockets, const struct packet *packet,
                           uint8_t *scratch);

static inline int udp_sockets_find(struct udp_sockets *sockets, const struct packet *packet,
                                   uint8_t *scratch)
{
    int fd = packet->route->lease ? udp_sockets_find_bound(sockets, packet, scratch) : -1;
    return fd >= 0 ? fd : sockets->pool[payload_flow(packet) % UDP_SOCKETS];
}

/* As bindings_sweep(). */
nanos udp_sockets_sweep(struct udp_sockets *sockets);
