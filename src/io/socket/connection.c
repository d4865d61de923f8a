#include "io/socket/connection.h"

#include <errno.h>
#include <linux/sockios.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

/* Both here and in the kernel. Deep queues would hide a slow server. */
#define QUEUE_BYTES (64 << 10)
#define MOST_MESSAGES (1 << 17)
#define MOST_READ_BYTES ((size_t)1 << 20)
#define PORT_TIMEOUT (500 * MILLISECOND)
#define HANDSHAKE_TIMEOUT (5 * SECOND)
#define FIRST_BACK_OFF (10 * MILLISECOND)
#define LONGEST_BACK_OFF SECOND

static void share_count(counter *count, uint64_t amount)
{
    atomic_fetch_add_explicit(count, amount, memory_order_relaxed);
}

static void forget_acknowledged(struct connection *connection)
{
    int waiting = 0;
    if (!connection->is_established || connection->message_count == 0 ||
        ioctl(connection->fd, SIOCOUTQ, &waiting) < 0 || (uint64_t)waiting > connection->written)
        return;
    connection->acknowledged = connection->written - (uint64_t)waiting;
    size_t done = 0;
    while (done < connection->message_count &&
           connection->messages[done].end <= connection->acknowledged)
        done++;
    connection->message_count -= done;
    if (done > 0)
        memmove(connection->messages, connection->messages + done,
                connection->message_count * sizeof *connection->messages);
}

static bool is_open(const struct connection *connection)
{
    return connection->fd >= 0 || connection->awaits_port;
}

static void close_for(struct connection *connection, enum refusal refusal)
{
    if (!is_open(connection))
        return;
    forget_acknowledged(connection);
    /* A reset keeps the kernel from delivering them after all, and marks a cut message as cut. */
    if (connection->fd >= 0 && connection->message_count > 0)
        setsockopt(connection->fd, SOL_SOCKET, SO_LINGER, &(struct linger){.l_onoff = 1},
                   sizeof(struct linger));
    if (connection->fd >= 0)
        close(connection->fd);
    for (size_t i = 0; i < connection->message_count; i++)
        port_recall(connection->port, connection->messages[i].tally, connection->messages[i].size,
                    refusal);
    connection->fd = -1;
    connection->is_established = connection->awaits_port = false;
    connection->message_count = connection->unwritten_bytes = 0;
}

void connection_give_up(struct connection *connection)
{
    close_for(connection, connection->is_established ? REFUSAL_QUEUE_FULL : REFUSAL_NO_CONNECTION);
}

static void fail(struct connection *connection, int reason, nanos now)
{
    struct server *server = connection->server;
    server->last_error = reason;
    share_count(connection->is_established ? &server->disconnects : &server->connect_failures, 1);
    close_for(connection, REFUSAL_NO_CONNECTION);
    /* A server that took something is alive, and may simply close after each request. */
    connection->back_off =
        connection->acknowledged > 0
            ? 0
            : nanos_min(nanos_max(2 * connection->back_off, FIRST_BACK_OFF), LONGEST_BACK_OFF);
    connection->deadline = now + connection->back_off;
}

static void start_handshake(struct connection *connection, nanos now)
{
    struct connector *connector = &connection->server->connector;
    struct binding *binding = connection->binding;
    bool may_wait = now < connection->deadline;
    int fd = binding
                 ? connector_open_nearest(connector, &binding->local, may_wait, &binding->unbound)
                 : connector_open(connector, &(struct local_end){0});
    if (fd < 0 && errno == EBUSY && may_wait)
        return;
    connection->fd = fd;
    connection->deadline = now + HANDSHAKE_TIMEOUT;
    connection->awaits_port &= fd < 0; /* so that a failure takes its messages back */
    if (fd < 0 || setsockopt(fd, SOL_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) < 0 ||
        setsockopt(fd, SOL_TCP, TCP_NOTSENT_LOWAT, &(int){QUEUE_BYTES}, sizeof(int)) < 0)
        fail(connection, errno, now);
    else if (binding && binding->lease)
        connector_warn_unbound(connector, binding->lease, &binding->local, binding->unbound);
}

bool connection_open(struct connection *connection, nanos now)
{
    if (is_open(connection) || now < connection->deadline)
        return is_open(connection);
    connection->written = connection->acknowledged = 0;
    connection->awaits_port = true;
    connection->deadline = now + PORT_TIMEOUT;
    start_handshake(connection, now);
    return is_open(connection);
}

bool connection_has_room(const struct connection *connection)
{
    return connection->unwritten_bytes < QUEUE_BYTES && connection->message_count < MOST_MESSAGES;
}

void connection_queue(struct connection *connection, struct packet *packet, struct payload payload)
{
    const struct content *content = packet->route->frame.content;
    connection->unwritten = must_reserve(connection->unwritten, &connection->unwritten_capacity,
                                         connection->unwritten_bytes + payload.length + 1, 1);
    memcpy(connection->unwritten + connection->unwritten_bytes, payload.bytes, payload.length);
    connection->unwritten_bytes += payload.length;
    if (content && content->kind == CONTENT_LINES) /* a stream has nothing else to part them */
        connection->unwritten[connection->unwritten_bytes++] = '\n';
    packet->size = packet->route->header_bytes + payload.length;
    connection->messages =
        must_reserve(connection->messages, &connection->message_capacity,
                     connection->message_count + 1, sizeof *connection->messages);
    connection->messages[connection->message_count++] = (struct unconfirmed){
        packet->route->tally, connection->written + connection->unwritten_bytes, packet->size};
}

void connection_flush(struct connection *connection, nanos now)
{
    if (!connection->is_established || connection->unwritten_bytes == 0)
        return;
    ssize_t count =
        send(connection->fd, connection->unwritten, connection->unwritten_bytes, MSG_NOSIGNAL);
    if (count < 0) {
        if (errno != EAGAIN && errno != ENOBUFS && errno != ENOMEM)
            fail(connection, errno, now);
        return;
    }
    connection->written += (uint64_t)count;
    connection->unwritten_bytes -= (size_t)count;
    memmove(connection->unwritten, connection->unwritten + count, connection->unwritten_bytes);
}

struct pollfd connection_interest(const struct connection *connection)
{
    return (struct pollfd){.fd = connection->fd,
                           .events = connection->is_established ? POLLIN : POLLOUT};
}

static void end_handshake(struct connection *connection, nanos now)
{
    int failure = 0;
    getsockopt(connection->fd, SOL_SOCKET, SO_ERROR, &failure, &(socklen_t){sizeof failure});
    if (failure || socket_is_looped(connection->fd)) {
        fail(connection, failure ? failure : ECONNREFUSED, now);
        return;
    }
    share_count(&connection->server->connects, 1);
    share_count(&connection->server->reconnects, connection->was_ever_established);
    connection->is_established = connection->was_ever_established = true;
}

/* A server whose answers were left unread would stop reading too. */
static void discard_replies(struct connection *connection, nanos now)
{
    uint8_t bytes[16 << 10];
    ssize_t count = 1;
    for (size_t total = 0; total < MOST_READ_BYTES && count > 0; total += sizeof bytes)
        if ((count = recv(connection->fd, bytes, sizeof bytes, 0)) > 0)
            share_count(&connection->server->reply_bytes, (uint64_t)count);
    if (count == 0 || (count < 0 && errno != EAGAIN))
        fail(connection, count == 0 ? ECONNRESET : errno, now);
}

void connection_service(struct connection *connection, short events, nanos now)
{
    if (connection->fd < 0) {
        if (connection->awaits_port)
            start_handshake(connection, now);
        return;
    }
    if (events && connection->is_established)
        discard_replies(connection, now);
    else if (events)
        end_handshake(connection, now);
    else if (!connection->is_established && now > connection->deadline)
        fail(connection, ETIMEDOUT, now);
    connection_flush(connection, now);
    forget_acknowledged(connection);
}

void connection_free(struct connection *connection)
{
    if (connection->fd >= 0)
        close(connection->fd);
    free(connection->unwritten);
    free(connection->messages);
}
