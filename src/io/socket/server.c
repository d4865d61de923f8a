#include "io/socket/server.h"

#include "net/host/netlink.h"

static bool check_server(const struct socket_address *server, const char *target,
                         struct error *error)
{
    struct address host = socket_address_host(server);
    struct mac group;
    struct next_hop hop;
    if (address_group_mac(&host, &group) || (netlink_route(&host, 0, &hop) && hop.is_broadcast))
        return fail_input(error, "TCP cannot reach the group %s; name one host, or use --to",
                          target);
    if (server->link && (host.family == AF_INET || !server->v6.sin6_scope_id))
        return fail_input(error,
                          "TCP takes a zone only with a link-local IPv6 address; remove it from %s",
                          target);
    return true;
}

bool server_init(struct server *server, const struct output_spec *spec, struct error *error)
{
    return connector_init(&server->connector, spec, error) &&
           check_server(&server->connector.remote, spec->target, error);
}

struct tcp_stats *server_count(const struct server *server)
{
    struct tcp_stats *stats = must_allocate(1, sizeof *stats);
    *stats =
        (struct tcp_stats){.connects = counter_read(&server->connects),
                           .reconnects = counter_read(&server->reconnects),
                           .connect_failures = counter_read(&server->connect_failures),
                           .disconnects = counter_read(&server->disconnects),
                           .reply_bytes = counter_read(&server->reply_bytes),
                           .last_error = server->last_error ? strerror(server->last_error) : NULL};
    return stats;
}
