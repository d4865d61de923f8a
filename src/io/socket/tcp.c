/* Payloads as messages on TCP connections. Each worker has a pool of them. */
#include <stdlib.h>

#include "io/socket/connection.h"
#include "net/host/netlink.h"
#include "util/clock.h"
#include "util/limits.h"
#include "util/log.h"

#define SERVICE_EVERY MILLISECOND
#define LISTEN_FOR SECOND /* after the last message; then an idle worker may sleep */
#define REPLY_TIMEOUT (100 * MILLISECOND)
#define STALL_TIMEOUT SECOND
#define LONGEST_DRAIN (5 * SECOND)
#define WARN_EVERY (10 * SECOND)

struct tcp_options {
    uint64_t connections;
};

struct tcp {
    struct server server;
    uint32_t flows;
    uint64_t failures_logged;
    nanos logged_at;
};

struct tcp_port {
    struct port port;
    struct connection *connections;
    struct pollfd *polled;
    size_t count;
    size_t unconfirmed; /* messages, as of the last service */
    nanos serviced_at, used_at;
    nanos stalled_at; /* when it last found no room; 0 once a message has gone in */
    counter stalls, stalled_for;
    uint8_t frame[PAYLOAD_SCRATCH_BYTES];
};

static void service(struct tcp_port *port, nanos now)
{
    for (size_t i = 0; i < port->count; i++)
        port->polled[i] = connection_interest(&port->connections[i]);
    poll(port->polled, port->count, 0);
    port->unconfirmed = 0;
    for (size_t i = 0; i < port->count; i++) {
        connection_service(&port->connections[i], port->polled[i].revents, now);
        port->unconfirmed += port->connections[i].message_count;
    }
    port->serviced_at = now;
}

static struct connection *connection_for(const struct tcp_port *port, const struct packet *packet)
{
    return &port->connections[payload_flow(packet) % port->count];
}

static void note_pressure(struct tcp_port *port, bool moved, bool is_full, nanos now)
{
    /* A long pause means that the traffic stopped, which is not the server's doing. */
    if (port->stalled_at && now - port->stalled_at < STALL_TIMEOUT)
        counter_add(&port->stalled_for, (uint64_t)(now - port->stalled_at));
    if (is_full && (moved || !port->stalled_at))
        counter_add(&port->stalls, 1);
    port->stalled_at = is_full ? now : 0;
}

static size_t send_packets(struct port *base, struct packet *packets, size_t count, nanos sent)
{
    struct tcp_port *port = (struct tcp_port *)base;
    nanos now = port->used_at = clock_monotonic();
    bool is_full = false;
    if (now - port->serviced_at >= SERVICE_EVERY)
        service(port, now);
    size_t done = 0;
    for (; done < count; done++) {
        struct protocol_client *client = packets[done].route->client;
        if (client) {
            client->submit(client, &packets[done]);
            continue;
        }
        struct connection *connection = connection_for(port, &packets[done]);
        if (!connection_has_room(connection))
            connection_flush(connection, now);
        if (!connection_open(connection, now)) {
            packets[done].refusal = REFUSAL_NO_CONNECTION;
        } else if (connection_has_room(connection)) {
            connection_queue(connection, &packets[done],
                             payload_of(&packets[done], sent, port->frame));
        } else {
            is_full = connection->is_established;
            break;
        }
    }
    for (size_t i = 0; i < done; i++)
        connection_flush(connection_for(port, &packets[i]), now);
    note_pressure(port, done > 0, is_full, now);
    return done;
}

static enum refusal block_reason(UNUSED struct port *base)
{
    return REFUSAL_QUEUE_FULL;
}

static nanos flush(struct port *base, nanos run_time, UNUSED bool everything)
{
    struct tcp_port *port = (struct tcp_port *)base;
    nanos now = clock_monotonic();
    if (now - port->used_at > LISTEN_FOR && port->serviced_at > port->used_at &&
        port->unconfirmed == 0)
        return NEVER;
    if (now - port->serviced_at >= SERVICE_EVERY)
        service(port, now);
    return run_time + port->serviced_at + SERVICE_EVERY - now;
}

static const struct key keys[] = {
    {"tcp", KEY_TEXT, FLAG("tcp", "HOST:PORT"),
     .help = "send through TCP connections, with no privileges"},
    {"connections", KEY_WHOLE, AT(tcp_options, connections), DEFAULT(64), RANGE(1, LIMIT_TCP_POOL),
     FLAG("connections", "N"), .help = "the most TCP connections for each thread (default 64)"},
    {0},
};

static bool parse(const struct node *node, struct output_spec *spec)
{
    struct tcp_options *options = arena_allocate(node->arena, 1, sizeof *options);
    spec->options = options;
    return socket_target_parse(node_member(node, "tcp"), true, spec) &&
           keys_read(node, keys, options);
}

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

static bool open_output(struct output *output, struct error *error)
{
    static const struct port_ops ops = {send_packets, block_reason, flush};
    const struct tcp_options *options = output->spec->options;
    struct tcp *tcp = output->state = must_allocate(1, sizeof *tcp);
    if (!socket_target_address(output->spec->socket, &tcp->server.address, error) ||
        !check_server(&tcp->server.address, output->spec->target, error))
        return false;
    for (unsigned i = 0; i < output->settings.threads; i++) {
        struct tcp_port *port = output_add_port(output, &ops, sizeof *port);
        port->count = options->connections;
        port->connections = must_allocate(port->count, sizeof *port->connections);
        port->polled = must_allocate(port->count, sizeof *port->polled);
        for (size_t j = 0; j < port->count; j++)
            port->connections[j] =
                (struct connection){.server = &tcp->server, .port = &port->port, .fd = -1};
    }
    return true;
}

static bool prepare(struct output *output, struct route *route, uint32_t copies,
                    struct error *error)
{
    struct tcp *tcp = output->state;
    const struct tcp_options *options = output->spec->options;
    if (route->client)
        return route->client->connect(route->client, &tcp->server.address, options->connections,
                                      error);
    route->first_flow = tcp->flows;
    tcp->flows += copies;
    return true;
}

static void watch(struct output *output)
{
    struct tcp *tcp = output->state;
    uint64_t failures = counter_read(&tcp->server.connect_failures);
    nanos now = clock_monotonic();
    if (failures == tcp->failures_logged || (tcp->logged_at && now - tcp->logged_at < WARN_EVERY))
        return;
    log_warning("cannot connect to %s: %s; its port may be closed, and messages are dropped until "
                "it answers",
                output->spec->target, strerror(tcp->server.last_error));
    tcp->failures_logged = failures;
    tcp->logged_at = now;
}

/* Waits while messages are acknowledged or answers come. */
static void await_server(struct output *output)
{
    const struct server *server = &((struct tcp *)output->state)->server;
    nanos began = clock_monotonic();
    nanos moved_at = began;
    size_t unconfirmed_before = SIZE_MAX;
    uint64_t replied_before = 0;
    for (nanos now = began; now - began < LONGEST_DRAIN; now = clock_monotonic()) {
        size_t unconfirmed = 0;
        for (unsigned i = 0; i < output->port_count; i++) {
            struct tcp_port *port = (struct tcp_port *)output->ports[i];
            service(port, now);
            unconfirmed += port->unconfirmed;
        }
        uint64_t replied = counter_read(&server->reply_bytes);
        if (unconfirmed < unconfirmed_before || replied > replied_before)
            moved_at = now;
        if (now - moved_at > (unconfirmed ? STALL_TIMEOUT : REPLY_TIMEOUT))
            return;
        unconfirmed_before = unconfirmed;
        replied_before = replied;
        clock_sleep(SERVICE_EVERY);
    }
}

static void drain(struct output *output)
{
    await_server(output);
    for (unsigned i = 0; i < output->port_count; i++) {
        struct tcp_port *port = (struct tcp_port *)output->ports[i];
        for (struct connection *each = port->connections; each < port->connections + port->count;
             each++)
            connection_close(each,
                             each->is_established ? REFUSAL_QUEUE_FULL : REFUSAL_NO_CONNECTION);
    }
    watch(output);
}

static void describe(const struct output *output, json_t *report)
{
    const struct server *server = &((const struct tcp *)output->state)->server;
    uint64_t stalls = 0;
    uint64_t stalled_for = 0;
    for (unsigned i = 0; i < output->port_count; i++) {
        const struct tcp_port *port = (const struct tcp_port *)output->ports[i];
        stalls += counter_read(&port->stalls);
        stalled_for += counter_read(&port->stalled_for);
    }
    json_object_update_new(
        report, json_pack("{sI sI sI sI sI s{sI sf} ss?}", "connects",
                          (json_int_t)counter_read(&server->connects), "reconnects",
                          (json_int_t)counter_read(&server->reconnects), "connect_failures",
                          (json_int_t)counter_read(&server->connect_failures), "disconnects",
                          (json_int_t)counter_read(&server->disconnects), "reply_bytes",
                          (json_int_t)counter_read(&server->reply_bytes), "backpressure", "stalls",
                          (json_int_t)stalls, "time", nanos_to_seconds((nanos)stalled_for),
                          "last_error", server->last_error ? strerror(server->last_error) : NULL));
}

static void close_output(struct output *output)
{
    for (unsigned i = 0; i < output->port_count; i++) {
        struct tcp_port *port = (struct tcp_port *)output->ports[i];
        for (size_t j = 0; j < port->count; j++)
            connection_free(&port->connections[j]);
        free(port->connections);
        free(port->polled);
    }
}

const struct output_kind tcp_output = {
    .name = "tcp",
    .keys = keys,
    .is_network = true,
    .is_byte_stream = true,
    .is_framed = true,
    .packet_keys = "",
    .parse = parse,
    .open = open_output,
    .prepare = prepare,
    .watch = watch,
    .drain = drain,
    .describe = describe,
    .close = close_output,
};
