/* Payloads as messages on TCP connections. Each worker has a pool of them. */
#include <stdlib.h>

#include "io/socket/connection.h"
#include "io/socket/ranges.h"
#include "io/socket/request_output.h"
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

struct bound_connection {
    struct binding binding;
    struct connection connection;
};

struct tcp_port {
    struct port port;
    struct server *server;
    struct connection *pool;
    uint32_t pool_count;
    struct bindings bindings;
    struct pollfd *polled;
    size_t polled_capacity;
    size_t unconfirmed; /* messages, as of the last service */
    nanos serviced_at, used_at;
    nanos stalled_at; /* when it last found no room; 0 once a message has gone in */
    counter stalls, stalled_for;
    uint8_t frame[PAYLOAD_SCRATCH_BYTES];
};

static size_t count_connections(const struct tcp_port *port)
{
    return port->pool_count + port->bindings.usable;
}

/* The pool's come first. */
static struct connection *connection_at(const struct tcp_port *port, size_t position)
{
    if (position < port->pool_count)
        return &port->pool[position];
    return &((struct bound_connection *)port->bindings.each[position - port->pool_count])
                ->connection;
}

static void service(struct tcp_port *port, nanos now)
{
    size_t count = count_connections(port);
    port->polled = must_reserve(port->polled, &port->polled_capacity, count, sizeof *port->polled);
    for (size_t i = 0; i < count; i++)
        port->polled[i] = connection_interest(connection_at(port, i));
    poll(port->polled, count, 0);
    port->unconfirmed = 0;
    for (size_t i = 0; i < count; i++) {
        connection_service(connection_at(port, i), port->polled[i].revents, now);
        port->unconfirmed += connection_at(port, i)->message_count;
    }
    port->serviced_at = now;
}

static struct connection closed_connection(struct tcp_port *port, struct binding *binding)
{
    return (struct connection){
        .server = port->server, .port = &port->port, .binding = binding, .fd = -1};
}

/* As in the pool, a source's copies share at most `connections`. NULL where it can have none. */
static struct connection *find_bound(struct tcp_port *port, const struct packet *packet)
{
    struct connector *connector = &port->server->connector;
    struct lease *lease = packet->route->lease;
    uint32_t copy = packet->copy;
    if (copy >= port->pool_count &&
        bindings_keys(packet->route) & ~ranges_keys(packet->route) & BIND_SRC_PORT) {
        connector_warn(connector, lease, BIND_SRC_PORT,
                       "for the copies beyond %u, which share ports; raise \"connections\"",
                       port->pool_count);
        copy %= port->pool_count;
    }
    struct binding *binding = bindings_find(
        &port->bindings, packet, bindings_end_of(packet, copy, port->pool_count, port->frame),
        port->pool_count);
    if (!binding)
        return NULL;
    struct connection *connection = &((struct bound_connection *)binding)->connection;
    if (!connection->server)
        *connection = closed_connection(port, binding);
    return connection;
}

static struct connection *connection_for(struct tcp_port *port, const struct packet *packet)
{
    struct connection *bound = packet->route->lease ? find_bound(port, packet) : NULL;
    return bound ? bound : &port->pool[payload_flow(packet) % port->pool_count];
}

/* It waits for the last acknowledgements as long as the end of a run would. */
static bool close_bound(struct binding *binding, UNUSED void *context)
{
    struct connection *connection = &((struct bound_connection *)binding)->connection;
    if (connection->message_count > 0 && clock_monotonic() < binding->closes_at + LONGEST_DRAIN)
        return false;
    connection_give_up(connection);
    connection_free(connection);
    return true;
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
    size_t done = requests_submit(packets, count);
    if (done == count) /* so its own connections need no service */
        return done;
    nanos now = port->used_at = clock_monotonic();
    struct connection *used[SEND_BATCH];
    size_t used_count = 0;
    bool is_full = false;
    if (now - port->serviced_at >= SERVICE_EVERY)
        service(port, now);
    for (; done < count; done++) {
        done += requests_submit(packets + done, count - done);
        if (done == count)
            break;
        struct connection *connection = connection_for(port, &packets[done]);
        if (!connection_has_room(connection))
            connection_flush(connection, now);
        if (!connection_open(connection, now)) {
            packets[done].refusal = REFUSAL_NO_CONNECTION;
        } else if (connection_has_room(connection)) {
            used[used_count++] = connection;
            connection_queue(connection, &packets[done],
                             payload_of(&packets[done], sent, port->frame));
        } else {
            is_full = connection->is_established;
            break;
        }
    }
    for (size_t i = 0; i < used_count; i++)
        connection_flush(used[i], now);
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
    nanos sweep_at = nanos_add(run_time, bindings_sweep(&port->bindings, close_bound, NULL));
    if (now - port->used_at > LISTEN_FOR && port->serviced_at > port->used_at &&
        port->unconfirmed == 0)
        return sweep_at;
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

static bool open_output(struct output *output, struct error *error)
{
    static const struct port_ops ops = {send_packets, block_reason, flush};
    const struct tcp_options *options = output->spec->options;
    struct tcp *tcp = output->state = must_allocate(1, sizeof *tcp);
    if (!server_init(&tcp->server, output->spec, error))
        return false;
    for (unsigned i = 0; i < output->settings.threads; i++) {
        struct tcp_port *port = output_add_port(output, &ops, sizeof *port);
        port->server = &tcp->server;
        port->pool_count = (uint32_t)options->connections;
        port->pool = must_allocate(port->pool_count, sizeof *port->pool);
        for (size_t j = 0; j < port->pool_count; j++)
            port->pool[j] = closed_connection(port, NULL);
        port->bindings = (struct bindings){.connector = &tcp->server.connector,
                                           .binding_bytes = sizeof(struct bound_connection)};
    }
    return true;
}

static bool prepare(struct output *output, struct route *route, uint32_t copies,
                    struct error *error)
{
    struct tcp *tcp = output->state;
    const struct tcp_options *options = output->spec->options;
    struct request_target target = {output, &tcp->server,
                                    .options.connections = options->connections};
    if (route->client)
        return route->client->connect(route->client, &target, error);
    route->header_bytes = socket_header_bytes(output->spec->socket, &route->frame);
    route->first_flow = tcp->flows;
    tcp->flows += copies;
    if (!route->lease)
        return true;
    bindings_make_room();
    /* A connection opens with its first message, so a range may cost no more than the pool does. */
    uint32_t most = (uint32_t)options->connections;
    connector_warn(&tcp->server.connector, route->lease, ranges_fit(route, copies, most, most),
                   "its range needs more than %u connections; narrow it, or raise \"connections\"",
                   most);
    return true;
}

static void watch(struct output *output)
{
    struct tcp *tcp = output->state;
    uint64_t failures = counter_read(&tcp->server.connect_failures);
    nanos now = clock_monotonic();
    connector_log_warnings(&tcp->server.connector);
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
        for (size_t j = 0; j < count_connections(port); j++)
            connection_give_up(connection_at(port, j));
    }
    watch(output);
}

static struct socket_stats count_all(const struct output *output)
{
    const struct server *server = &((const struct tcp *)output->state)->server;
    struct tcp_stats *stats = server_count(server);
    uint64_t stalled_for = 0;
    for (unsigned i = 0; i < output->port_count; i++) {
        const struct tcp_port *port = (const struct tcp_port *)output->ports[i];
        stats->backpressure.stalls += counter_read(&port->stalls);
        stalled_for += counter_read(&port->stalled_for);
    }
    stats->backpressure.time = nanos_to_seconds((nanos)stalled_for);
    return (struct socket_stats){.tcp = stats};
}

static void close_output(struct output *output)
{
    for (unsigned i = 0; i < output->port_count; i++) {
        struct tcp_port *port = (struct tcp_port *)output->ports[i];
        for (size_t j = 0; j < count_connections(port); j++)
            connection_free(connection_at(port, j));
        bindings_free(&port->bindings);
        free(port->pool);
        free(port->polled);
    }
    connector_free(&((struct tcp *)output->state)->server.connector);
}

const struct output_kind tcp_output = {
    .name = "tcp",
    .keys = keys,
    .is_network = true,
    .is_byte_stream = true,
    .is_framed = true,
    .packet_keys = "src src_port",
    .parse = parse,
    .open = open_output,
    .prepare = prepare,
    .watch = watch,
    .drain = drain,
    .count = count_all,
    .close = close_output,
};
