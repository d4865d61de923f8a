#include "protocols/tcp/host.h"

#include <stdlib.h>

#include "protocols/tcp/client.h"
#include "protocols/tcp/server.h"
#include "protocols/tcp/tcp.h"
#include "protocols/tcp/udp.h"

#define STEPS_AT_ONCE 64
#define RESETS_AT_ONCE 256
#define WIRE_MTU 65535    /* a client's MSS decides */
#define WIRE_UDP_MTU 1500 /* but a datagram carries none */
#define FRAME_ROOM_NEEDED (sizeof(struct recorded) + SEGMENT_MOST_HEADERS + UINT16_MAX + 16)

/* When the table is full, a served connection that has been idle for this long makes room. */
#define EVICTED_AFTER (60 * SECOND)
#define EVICTION_TRIES 16

/* A late timer costs a paced connection no more of its rate than this. */
#define PACE_CREDIT MILLISECOND

struct host *host_create(const struct host_settings *settings)
{
    struct host *host = must_allocate(1, sizeof *host);
    host->settings = *settings;
    host->table.secret = settings->secret;
    host->table.limit = settings->most_connections;
    host->table.most_extra_bytes = settings->most_extra_bytes;
    *host_link(host, WIRE_LINK) =
        (struct host_link){.mtu = WIRE_MTU, .has_clients = true, .serves = true};
    return host;
}

static void forget(struct host *host, struct connection *connection)
{
    tcp_drop_held(host, connection);
    connections_remove(&host->table, connection);
}

void host_free(struct host *host)
{
    for (uint32_t slot = 1; slot < host->table.slots; slot++) {
        struct connection *connection = connections_at(&host->table, slot);
        if (connection->state == TCP_STATE_FREE)
            continue;
        if (!connection->dialer && connection->state < TCP_STATE_TIME_WAIT)
            connection->path->application->ended(host, connection); /* a server may hold memory */
        forget(host, connection);
    }
    connections_free(&host->table);
    wire_free(&host->wire);
    free(host->links);
    free(host);
}

struct host_link *host_link(struct host *host, size_t index)
{
    if (index >= host->link_count) {
        host_flush(host); /* waiting frames point at the routes */
        host->links = must_resize(host->links, index + 1, sizeof *host->links);
    }
    while (index >= host->link_count)
        host->links[host->link_count++] = (struct host_link){.route.is_recorded = true};
    return &host->links[index];
}

static void transmit(struct host *host)
{
    if (host->packet_count > 0)
        host->settings.transmit(host->settings.context, host->packets, host->packet_count);
    host->packet_count = host->buffer_used = 0;
}

void host_flush(struct host *host)
{
    transmit(host);
    while (host->idle_dialers) {
        struct dialer *dialer = host->idle_dialers;
        host->idle_dialers = dialer->next_idle;
        host->departures += dialer_let_go(dialer);
    }
}

static uint8_t *begin_frame(struct host *host)
{
    if (host->packet_count + 2 > SEND_BATCH ||
        host->buffer_used + FRAME_ROOM_NEEDED > HOST_BUFFER_BYTES)
        transmit(host);
    return host->buffer + host->buffer_used + sizeof(struct recorded);
}

/* Either route may be NULL. */
static void end_frame(struct host *host, uint32_t size, const struct route *route,
                      const struct route *copy)
{
    struct recorded *recorded = (struct recorded *)(host->buffer + host->buffer_used);
    *recorded = (struct recorded){.length = size, .size = size};
    struct packet packet = {.route = route, .recorded = recorded, .time = host->now, .size = size};
    if (route)
        host->packets[host->packet_count++] = packet;
    packet.route = copy;
    if (copy)
        host->packets[host->packet_count++] = packet;
    host->buffer_used += (sizeof *recorded + size + 15) / 16 * 16;
}

void host_send(struct host *host, const struct connection *connection,
               const struct segment *segment)
{
    const struct path *path = connection->path;
    const struct dialer *dialer = connection->dialer;
    const struct route *route = &host->links[path->link].route;
    uint8_t *frame = begin_frame(host);
    if (segment->length > 0)
        path->application->write(
            connection, connection->message_bytes - (connection->message_end - segment->sequence),
            segment->length,
            frame + segment_payload_at(&path->envelope, &connection->tuple, segment));
    uint32_t size = segment_write(&path->envelope, &connection->tuple, segment, frame);
    if (dialer) {
        if (dialer->route->next_hop) /* which may have moved */
            memcpy(frame, dialer->route->frame.bytes, MAC_BYTES);
        counter_add(&dialer->route->tally->bytes, size);
        host->last_client_frame = host->now;
    }
    /* All of the round trip is on the way out, so a capture is as if taken at the client. */
    if (path->link == WIRE_LINK)
        wire_put(&host->wire, frame, size,
                 nanos_add(host->now, dialer ? connection->extra->round_trip : 0));
    end_frame(host, size, route->port ? route : NULL, dialer ? dialer->copy : NULL);
}

static void copy_to_files(struct host *host, const struct dialer *dialer,
                          struct incoming_frame frame)
{
    uint32_t tag_bytes = frame.stripped_tag ? VLAN_BYTES : 0;
    if (!dialer->copy || frame.size > UINT16_MAX + ETHERNET_BYTES)
        return;
    uint8_t *out = begin_frame(host);
    memcpy(out, frame.bytes, 2 * MAC_BYTES);
    put32(out + 2 * MAC_BYTES, frame.stripped_tag);
    memcpy(out + 2 * MAC_BYTES + tag_bytes, frame.bytes + 2 * MAC_BYTES,
           frame.size - 2 * MAC_BYTES);
    end_frame(host, frame.size + tag_bytes, NULL, dialer->copy);
    host->last_client_frame = host->now;
}

bool host_may_send(const struct host *host, struct connection *connection, uint32_t bytes)
{
    struct connection_extra *extra = connection->extra;
    if (!extra || !extra->pace || bytes == 0)
        return true;
    if (host->now < extra->paced_until)
        return false;
    nanos from = host->now - extra->paced_until > PACE_CREDIT ? host->now : extra->paced_until;
    extra->paced_until = from + bytes * SECOND / extra->pace;
    return true;
}

static nanos time_of(const struct host *host, short_time time)
{
    nanos micros = host->now / MICROSECOND;
    return time ? (micros + (int32_t)(time - (short_time)micros)) * MICROSECOND : NEVER;
}

static nanos wake_time(const struct host *host, const struct connection *connection)
{
    return nanos_add(connection->wake_at, connection->wakes_later_by_stalls ? host->stalled : 0);
}

static nanos next_due(const struct host *host, const struct connection *connection)
{
    nanos due =
        nanos_min(wake_time(host, connection), nanos_min(time_of(host, connection->retransmit_at),
                                                         time_of(host, connection->ack_at)));
    const struct connection_extra *extra = connection->extra;
    bool is_paced = extra && extra->paced_until > host->now &&
                    sequence_before(connection->next, connection->message_end);
    return is_paced ? nanos_min(due, extra->paced_until) : due;
}

static void settle_extra(struct host *host, struct connection *connection)
{
    struct connection_extra *extra = connection->extra;
    if (!extra->held && !extra->pace && !extra->reader && connection->path->link != WIRE_LINK) {
        free(extra);
        connection->extra = NULL;
    }
    if (!connections_charge_extra(&host->table, connection) && connection->state == TCP_STATE_OPEN)
        connection_reset(connection, FAILURE_NO_MEMORY);
}

void host_settle(struct host *host, struct connection *connection)
{
    bool has_ended = connection->state == TCP_STATE_TIME_WAIT;
    if (connection->extra)
        settle_extra(host, connection);
    (connection_is_udp(connection) ? udp_output_datagrams : tcp_output_segments)(host, connection);
    if (!has_ended && connection->state >= TCP_STATE_TIME_WAIT) {
        connection->path->application->ended(host, connection);
        connection->dialer = NULL;
    }
    if (connection->state == TCP_STATE_CLOSED)
        forget(host, connection);
    else
        connections_wake_by(&host->table, connection, next_due(host, connection));
}

static void end_now(struct host *host, struct connection *connection, enum failure cause)
{
    if (connection->state == TCP_STATE_TIME_WAIT) {
        forget(host, connection);
        return;
    }
    connection_reset(connection, cause);
    host_settle(host, connection);
}

static bool may_evict(const struct host *host, const struct connection *connection)
{
    return connection->state == TCP_STATE_TIME_WAIT ||
           (connection->state == TCP_STATE_SYN_RECEIVED && connection->backoffs > 0) ||
           (connection->state == TCP_STATE_OPEN && !connection->dialer &&
            host->now - connection->began > EVICTED_AFTER);
}

struct connection *host_add(struct host *host, const struct tuple *tuple, const struct path *path)
{
    struct connection *connection = connections_find(&host->table, tuple);
    if (connection) { /* it has closed, and a firewall would take a reset for the new one's */
        if (connection->state != TCP_STATE_TIME_WAIT)
            connection->path->application->ended(host, connection);
        forget(host, connection);
    }
    connection = connections_add(&host->table, tuple, path);
    for (int tries = 0; !connection && tries < EVICTION_TRIES && host->table.slots > 1; tries++) {
        host->next_to_evict = host->next_to_evict % (host->table.slots - 1) + 1;
        struct connection *other = connections_at(&host->table, host->next_to_evict);
        if (!may_evict(host, other))
            continue;
        end_now(host, other, FAILURE_NO_MEMORY);
        connection = connections_add(&host->table, tuple, path);
    }
    return connection;
}

static bool is_for_kernel(const struct host *host, size_t link, const struct tuple *tuple)
{
    struct address address =
        address_from_bytes(tuple->version == 6 ? AF_INET6 : AF_INET, tuple->local);
    bool is_loopback = tuple->version == 4 && tuple->local[0] == IN_LOOPBACKNET; /* all of it */
    return link != WIRE_LINK &&
           (is_loopback || (host->settings.kernel_addresses &&
                            address_set_has(host->settings.kernel_addresses, &address)));
}

/* RFC 9293, 3.9.2.3. An answer would flood a whole network. */
static bool involves_group(const struct received_segment *received)
{
    return received->reply.ethernet[0] & 1 || !tuple_is_unicast(&received->tuple);
}

static void serve(struct host *host, size_t link, const struct received_segment *received)
{
    const struct segment *segment = &received->segment;
    if (received->kind != RECEIVED_DATA || is_for_kernel(host, link, &received->tuple) ||
        involves_group(received))
        return;
    bool is_udp = received->tuple.protocol == IPPROTO_UDP;
    const struct application *chosen =
        host->settings.choose_server && (is_udp ? segment->length > 0 : tcp_is_opening(segment))
            ? host->settings.choose_server(received)
            : NULL;
    if (!chosen && segment_is_stamped(segment))
        return;
    struct path path = {chosen ? chosen : &server_application, received->reply,
                        .link = (uint16_t)link};
    if (!chosen && (is_udp ? !server_knows_datagram(segment) : !tcp_is_opening(segment))) {
        if (!is_udp)
            tcp_refuse(host, &(struct connection){.tuple = received->tuple, .path = &path},
                       segment);
        return;
    }
    struct connection *connection = host_add(host, &received->tuple, &path);
    server_accept(host, connection);
    if (!connection)
        return;
    uint32_t mtu = is_udp && link == WIRE_LINK ? WIRE_UDP_MTU : host->links[link].mtu;
    connection->mss = (uint16_t)segment_mss(&received->tuple, mtu);
    (is_udp ? udp_accept : tcp_accept)(host, connection, segment);
    host_settle(host, connection);
}

/* A standby that takes over a device's sessions may have a MAC address of its own. */
static void follow_next_hop(struct host *host, size_t link, struct connection *connection,
                            const struct received_segment *received)
{
    const uint8_t *mac = received->reply.ethernet;
    if (memcmp(connection->path->envelope.ethernet, mac, MAC_BYTES) != 0 &&
        connection->path->link == link && received->kind == RECEIVED_DATA && !(mac[0] & 1))
        connections_set_next_hop(&host->table, connection, mac);
}

struct steering host_receive(struct host *host, size_t link, struct incoming_frame frame,
                             bool is_for_server)
{
    const struct host_link *own = &host->links[link];
    const struct steering here = {host->settings.worker, false};
    unsigned workers = link == WIRE_LINK ? 1 : host->settings.workers;
    struct received_segment received;
    if (!segment_read(frame, &received))
        return here;
    is_for_server |= !own->has_clients;
    struct steering client = {received.tuple.local_port % workers, false};
    struct steering server = {received.tuple.remote_port % workers, true};
    if (workers > 1 && (is_for_server ? server : client).worker != here.worker)
        return is_for_server ? server : client;

    struct connection *connection = connections_find(&host->table, &received.tuple);
    if (connection && !tcp_gives_way(connection, &received)) {
        if (connection->dialer)
            copy_to_files(host, connection->dialer, frame);
        else if (connection->state == TCP_STATE_OPEN)
            follow_next_hop(host, link, connection, &received);
        (connection_is_udp(connection) ? udp_input : tcp_input)(host, connection, &received);
        host_settle(host, connection);
    } else if (own->serves && workers > 1 && server.worker != here.worker) {
        return server;
    } else if (own->serves) {
        serve(host, link, &received);
    }
    return here;
}

static void wake(struct host *host, struct connection *connection)
{
    if (connection->state == TCP_STATE_TIME_WAIT && connection->wake_at <= host->now) {
        forget(host, connection);
        return;
    }
    if (wake_time(host, connection) <= host->now) {
        connection->wake_at = NEVER;
        connection->path->application->wake(host, connection);
    }
    if (time_of(host, connection->ack_at) <= host->now)
        connection->owes_ack = true;
    if (time_of(host, connection->retransmit_at) <= host->now) {
        connection->retransmit_at = 0;
        if (!connection_is_udp(connection))
            tcp_time_out(host, connection);
    }
    host_settle(host, connection);
}

static void take_next(struct host *host)
{
    if (wire_next_arrival(&host->wire) <= connections_next_due(&host->table)) {
        struct wire_frame frame = wire_take(&host->wire);
        host_receive(host, WIRE_LINK, (struct incoming_frame){frame.bytes, frame.size, 0, true},
                     false);
        free(frame.bytes);
        return;
    }
    size_t count;
    const uint32_t *slots = connections_take_due(&host->table, &count);
    for (size_t i = 0; i < count; i++)
        if (connections_at(&host->table, slots[i])->state != TCP_STATE_FREE)
            wake(host, connections_at(&host->table, slots[i]));
}

void host_step(struct host *host)
{
    for (int step = 0; step < STEPS_AT_ONCE && host_next(host) <= host->now; step++)
        take_next(host);
}

void host_advance(struct host *host, nanos until, size_t most)
{
    for (; most > 0 && host_next(host) < until; most--) {
        host->now = nanos_max(host->now, host_next(host));
        take_next(host);
    }
}

static bool is_in_scope(const struct connection *connection, enum reset_scope scope)
{
    if (scope == RESET_IDLE_SERVERS)
        return connection->state == TCP_STATE_OPEN && !connection->closes &&
               connection->path->link != WIRE_LINK;
    return connection->state != TCP_STATE_FREE &&
           (scope == RESET_ALL ||
            (connection->dialer && (scope == RESET_CLIENTS || connection->dialer->is_stopping)));
}

uint32_t host_reset(struct host *host, uint32_t slot, enum reset_scope scope)
{
    for (int resets = 0; slot < host->table.slots && resets < RESETS_AT_ONCE; slot++) {
        struct connection *connection = connections_at(&host->table, slot);
        if (is_in_scope(connection, scope)) {
            end_now(host, connection, FAILURE_STOPPED);
            resets++;
        }
    }
    return slot < host->table.slots ? slot : 0;
}
