#include "protocols/requests/pool_connection.h"

#include <errno.h>
#include <stdlib.h>

#include "io/socket/target.h"
#include "util/clock.h"

#define READ_BYTES 65536
#define LONGEST_WAIT_FOR_END (100 * MILLISECOND)

static bool is_open(const struct pool_connection *connection)
{
    return connection->stream.phase == PHASE_OPEN;
}

static void leave_ready(struct pool_connection *connection)
{
    if (connection->is_ready)
        TAILQ_REMOVE(&connection->pool->ready, connection, in_ready);
    connection->is_ready = false;
}

/* After any change. It is closed only at the next flush, so that its callers may go on. */
static void review(struct pool_connection *connection)
{
    struct pool *pool = connection->pool;
    leave_ready(connection);
    connection->is_ready = !connection->is_spent && connection->carried.count < connection->streams;
    if (connection->is_ready && connection->carried.count == 0)
        TAILQ_INSERT_HEAD(&pool->ready, connection, in_ready);
    else if (connection->is_ready)
        TAILQ_INSERT_TAIL(&pool->ready, connection, in_ready);
    if (!connection->is_unflushed)
        TAILQ_INSERT_TAIL(&pool->unflushed, connection, in_unflushed);
    connection->is_unflushed = true;
}

void connection_replace(struct pool_connection *connection)
{
    connection->pool->connection_count -= !connection->is_replaced;
    connection->is_spent = connection->is_replaced = true;
    review(connection);
}

void connection_limit_streams(struct pool_connection *connection, uint32_t most)
{
    struct pool *pool = connection->pool;
    connection->streams = most < pool->streams ? most : pool->streams;
    pool->first_streams = connection->streams > 0 ? connection->streams : 1;
    review(connection);
}

void connection_drop(struct request *request)
{
    struct pool_connection *connection = request->connection;
    if (!connection)
        return;
    request->was_sent |= is_open(connection);
    request->connection = NULL;
    queue_leave(request);
    review(connection);
}

void connection_abandon(struct request *request, enum failure failure)
{
    struct pool_connection *connection = request->connection;
    struct pool *pool = connection->pool;
    /* Behind a backlog, a request may have had only a moment on a new connection. */
    bool is_suspect =
        failure == FAILURE_TIMEOUT && pool->now - connection->began_at >= pool->timeout / 2;
    if (pool->protocol->cancel)
        pool->protocol->cancel(connection, request);
    else
        connection->is_spent = true;
    /* One that has answered nothing for so long may be dead, and would hoard cancelled streams. */
    if (!connection->is_spent && is_suspect && connection->heard_at < request->due)
        connection_replace(connection);
    if (is_suspect && !is_open(connection)) {
        failure = pool_explain(pool, ETIMEDOUT);
        pool->target.server->connect_failures += connection->carried.count == 1;
    }
    pool_fail(pool, request, failure);
}

static void close_connection(struct pool_connection *connection)
{
    struct pool *pool = connection->pool;
    leave_ready(connection);
    if (connection->is_unflushed)
        TAILQ_REMOVE(&pool->unflushed, connection, in_unflushed);
    TAILQ_REMOVE(&pool->connections, connection, in_pool);
    pool->connection_count -= !connection->is_replaced;
    pool->closed_count += is_open(connection);
    if (pool->protocol->close)
        pool->protocol->close(connection);
    byte_stream_close(&connection->stream);
    free(connection);
}

static enum failure explain(const struct pool_connection *connection)
{
    const struct byte_stream *stream = &connection->stream;
    if (stream->tls_error) {
        pool_warn(connection->pool, stream->tls_error,
                  tls_remedy(stream->tls, connection->pool->target.options.ca != NULL));
        return FAILURE_TLS;
    }
    if (!is_open(connection))
        return pool_explain(connection->pool, stream->error);
    if (stream->error == ECONNRESET || stream->error == EPIPE)
        return FAILURE_RESET;
    if (stream->error == ETIMEDOUT)
        return FAILURE_TIMEOUT;
    return stream->error ? FAILURE_UNREACHABLE : FAILURE_CLOSED;
}

static bool was_reused_in_vain(const struct pool_connection *connection)
{
    return connection->carried.count == 1 && connection->begun > 1 &&
           !queue_first(&connection->carried)->was_heard;
}

/*
 * A server may close an idle connection just as a request leaves, which is no failure. It has then
 * not acknowledged the request, whereas one that reads it and hangs up has. A reset hides which.
 * TLS's closing alert acknowledges either, but a reset follows it only if something is unread.
 */
static bool crossed_close(const struct pool_connection *connection, enum failure failure)
{
    const struct request *request = queue_first(&connection->carried);
    bool is_unread = failure == FAILURE_CLOSED || connection->stream.error == EPIPE ||
                     (failure == FAILURE_RESET && request->is_repeatable);
    return is_unread && was_reused_in_vain(connection) &&
           ((connection->awaits_end && failure == FAILURE_RESET) ||
            byte_stream_is_unacknowledged(&connection->stream));
}

/* RFC 7766, 6.2.4. Only after an answer, or a server that gives none would be asked for ever. */
static bool cut_pipeline(const struct pool_connection *connection, enum failure failure)
{
    return connection->pool->protocol->is_pipelined && connection->heard_at &&
           (failure == FAILURE_CLOSED || failure == FAILURE_RESET);
}

/* With no failure given, its stream has one. */
static void lose(struct pool_connection *connection, enum failure failure)
{
    struct pool *pool = connection->pool;
    struct server *server = pool->target.server;
    failure = failure ? failure : explain(connection);
    if (connection->carried.count > 0 && crossed_close(connection, failure))
        pool_retry(pool, queue_first(&connection->carried), true);
    while (connection->carried.count > 0 && cut_pipeline(connection, failure))
        pool_retry(pool, TAILQ_LAST(&connection->carried.list, request_list), true);
    if (connection->carried.count > 0) {
        ++*(is_open(connection) ? &server->disconnects : &server->connect_failures);
        if (connection->stream.tls_error)
            server_note_reason(server, connection->stream.tls_error);
        else if (connection->stream.error)
            server->last_error = connection->stream.error;
    }
    while (connection->carried.count > 0)
        pool_fail(pool, queue_first(&connection->carried), failure);
    close_connection(connection);
}

static bool establish(struct pool_connection *connection)
{
    struct pool *pool = connection->pool;
    struct byte_stream *stream = &connection->stream;
    if (!byte_stream_establish(stream))
        return false;
    if (!is_open(connection))
        return true;
    if (stream->tls && pool->target.options.version == 2 && !tls_chose_http2(stream->tls)) {
        stream->phase = PHASE_HANDSHAKE;
        stream->error = EPROTO;
        stream->tls_error = "the server does not offer HTTP/2";
        return false;
    }
    pool->target.server->connects++;
    if (pool->closed_count > 0) {
        pool->closed_count--;
        pool->target.server->reconnects++;
    }
    return true;
}

/* Whether only the way in which TCP ends can tell if the server read the request. */
static bool is_close_unclear(const struct pool_connection *connection)
{
    const struct byte_stream *stream = &connection->stream;
    return stream->tls && !stream->error && was_reused_in_vain(connection) &&
           !byte_stream_is_unacknowledged(stream);
}

static void await_end(struct pool_connection *connection)
{
    bool may_wait = !connection->awaits_end;
    connection->awaits_end = connection->is_spent = true;
    review(connection);
    if (byte_stream_has_ended(&connection->stream) || !may_wait)
        lose(connection, FAILURE_NONE);
    else
        byte_stream_wake_within(&connection->stream, LONGEST_WAIT_FOR_END);
}

static void receive(struct pool_connection *connection)
{
    struct pool *pool = connection->pool;
    uint8_t bytes[READ_BYTES];
    for (unsigned round = 0; round == 0 || byte_stream_has_more(&connection->stream); round++) {
        ssize_t length = byte_stream_read(&connection->stream, bytes, sizeof bytes, round);
        if (length == 0)
            return;
        enum failure failure = FAILURE_NONE;
        if (length > 0)
            pool->target.server->reply_bytes += (uint64_t)length;
        if (length > 0 || !connection->stream.error)
            failure = pool->protocol->receive(connection, bytes, length > 0 ? (size_t)length : 0);
        if (!failure && length < 0 && is_close_unclear(connection)) {
            await_end(connection);
            return;
        }
        if (failure || length < 0) {
            lose(connection, failure);
            return;
        }
    }
}

static void on_event(UNUSED evutil_socket_t fd, short what, void *argument)
{
    struct pool_connection *connection = argument;
    struct pool *pool = connection->pool;
    pool->now = clock_monotonic();
    review(connection);
    if (connection->awaits_end)
        await_end(connection);
    else if (!is_open(connection) && !establish(connection))
        lose(connection, FAILURE_NONE);
    else if (is_open(connection) && (what & EV_READ || byte_stream_has_more(&connection->stream)))
        receive(connection);
    pool_dispatch(pool);
}

static void carry(struct pool_connection *connection, struct request *request)
{
    struct pool *pool = connection->pool;
    pool_note_start(pool, request);
    queue_add(&connection->carried, request, false);
    request->connection = connection;
    connection->is_spent |= ++connection->begun == pool->target.options.requests_per_connection;
    pool->protocol->send(connection, request);
    review(connection);
}

static void connect_for(struct pool *pool, struct request *request)
{
    struct pool_connection *connection =
        must_allocate(1, sizeof *connection + pool->protocol->state_bytes);
    connection->pool = pool;
    connection->streams = pool->first_streams;
    connection->began_at = pool->now;
    queue_init(&connection->carried);
    TAILQ_INSERT_TAIL(&pool->connections, connection, in_pool);
    pool->connection_count++;
    const char *name = pool->target.options.server_name;
    struct stream_peer peer = {&pool->target.server->connector.remote, pool->target.tls,
                               name ? name : pool->target.output->spec->socket->endpoint.host};
    bool has_begun = byte_stream_connect(&connection->stream, client_loop_base(pool->loop), peer,
                                         on_event, connection);
    if (pool->protocol->open)
        pool->protocol->open(connection);
    carry(connection, request);
    if (!has_begun)
        lose(connection, FAILURE_NONE);
}

/* A server that refuses a large request may have said so before it hung up. */
static void read_early_answer(struct pool_connection *connection)
{
    uint8_t bytes[READ_BYTES];
    int error = connection->stream.error;
    const char *tls_error = connection->stream.tls_error;
    while (connection->carried.count > 0) {
        ssize_t length = byte_stream_read(&connection->stream, bytes, sizeof bytes, 0);
        if (length <= 0)
            break;
        connection->pool->target.server->reply_bytes += (uint64_t)length;
        if (connection->pool->protocol->receive(connection, bytes, (size_t)length))
            break;
    }
    connection->stream.error = error;
    connection->stream.tls_error = tls_error;
}

static void flush(struct pool_connection *connection)
{
    const struct protocol *protocol = connection->pool->protocol;
    struct byte_stream *stream = &connection->stream;
    for (bool goes_on = true; goes_on;) {
        enum failure failure = protocol->produce ? protocol->produce(connection) : FAILURE_NONE;
        goes_on = protocol->produce && byte_stream_unsent(stream) >= PRODUCE_BYTES;
        if (failure || !byte_stream_flush(stream)) {
            if (!failure)
                read_early_answer(connection);
            lose(connection, failure);
            return;
        }
        goes_on &= byte_stream_unsent(stream) == 0;
    }
    if (connection->is_spent && connection->carried.count == 0)
        close_connection(connection);
}

/* An idle connection comes first, then a new one, and only then a second stream. */
static void assign(struct pool *pool)
{
    const struct request_options *options = &pool->target.options;
    uint64_t most =
        options->fallback_connections ? options->fallback_connections : options->connections;
    for (struct request *request; (request = queue_first(&pool->waiting));) {
        struct pool_connection *ready = TAILQ_FIRST(&pool->ready);
        bool may_connect = pool->connection_count < most;
        if (ready && (ready->carried.count == 0 || !may_connect))
            carry(ready, request);
        else if (may_connect)
            connect_for(pool, request);
        else
            return;
    }
}

void connections_dispatch(struct pool *pool)
{
    for (assign(pool); !TAILQ_EMPTY(&pool->unflushed); assign(pool)) {
        struct pool_connection *connection = TAILQ_FIRST(&pool->unflushed);
        TAILQ_REMOVE(&pool->unflushed, connection, in_unflushed);
        connection->is_unflushed = false;
        flush(connection);
    }
}

void connections_close(struct pool *pool)
{
    for (struct pool_connection *each = TAILQ_FIRST(&pool->connections), *next; each; each = next) {
        next = TAILQ_NEXT(each, in_pool);
        close_connection(each);
    }
}
