#include "io/socket/server.h"

#include "net/host/netlink.h"

#define SEE_REASON (-1)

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

void server_note_reason(struct server *server, const char *reason)
{
    server->last_reason = reason;
    server->last_error = SEE_REASON;
}

static const char *last_error(const struct server *server)
{
    int error = server->last_error;
    if (error == SEE_REASON)
        return server->last_reason;
    return error ? strerror(error) : NULL;
}

struct tcp_stats *server_count(const struct server *server)
{
    struct tcp_stats *stats = must_allocate(1, sizeof *stats);
    *stats = (struct tcp_stats){
        .connects = counter_read(&server->connects),
        .reconnects = counter_read(&server->reconnects),
        .connect_failures = counter_read(&server->connect_failures),
        .disconnects = counter_read(&server->disconnects),
        .reply_bytes = counter_read(&server->reply_bytes),
        .unmatched_replies = counter_read(&server->unmatched_replies),
        .behind = {nanos_to_seconds((nanos)counter_read(&server->behind_for)),
                   nanos_to_seconds((nanos)counter_read(&server->longest_behind))},
        .last_error = last_error(server)};
    return stats;
}
