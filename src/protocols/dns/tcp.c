/* A query whose answer was truncated is made again over TCP, pipelined as in RFC 7766. */
#include <stdlib.h>

#include "net/packet/field.h"
#include "protocols/dns/query.h"
#include "protocols/dns/udp.h"
#include "protocols/requests/pool_connection.h"

#define PREFIX_BYTES 2 /* a message's length */

struct reply {
    uint8_t *bytes;
    size_t length, capacity;
};

static struct reply *reply_of(struct pool_connection *connection)
{
    void *state = connection->state;
    return state;
}

/* A connection's ids count up from 1, so a late reply never meets a new query with its id. */
static void send_query(struct pool_connection *connection, struct request *request)
{
    uint8_t *out = byte_stream_append(&connection->stream, PREFIX_BYTES + request->length);
    request->id = (uint16_t)connection->begun;
    put16(request->bytes, (uint16_t)request->id);
    put16(out, (uint16_t)request->length);
    memcpy(out + PREFIX_BYTES, request->bytes, request->length);
    connection->is_spent |= connection->begun == UINT16_MAX;
    request->is_repeatable = true;
}

/* DNS cannot take a query back. */
static void cancel(UNUSED struct pool_connection *connection, UNUSED struct request *request)
{
}

static struct request *find_query(const struct pool_connection *connection, uint16_t id)
{
    struct request *request = queue_first(&connection->carried);
    while (request && request->id != id)
        request = TAILQ_NEXT(request, in_queue);
    return request;
}

static enum failure take_reply(struct pool_connection *connection, const uint8_t *reply,
                               size_t length)
{
    struct pool *pool = connection->pool;
    uint16_t id = length >= DNS_HEADER_BYTES ? get16(reply) : 0;
    struct request *request = find_query(connection, id);
    if (!request) {
        pool->target.server->unmatched_replies++;
        bool is_late = id > 0 && id <= connection->begun;
        return is_late ? FAILURE_NONE
                       : pool_note_malformed(pool, "a reply over TCP had no query's id");
    }
    pool_note_response(pool, request, PREFIX_BYTES + length);
    if (dns_is_reply(request, reply, length))
        dns_conclude(pool, request, reply, length);
    else
        pool_fail(pool, request,
                  pool_note_malformed(pool, "a reply over TCP was not to its query's question"));
    return FAILURE_NONE;
}

static enum failure receive(struct pool_connection *connection, const uint8_t *bytes, size_t length)
{
    struct reply *reply = reply_of(connection);
    if (length == 0)
        return FAILURE_NONE;
    reply->bytes = must_reserve(reply->bytes, &reply->capacity, reply->length + length, 1);
    memcpy(reply->bytes + reply->length, bytes, length);
    reply->length += length;
    const uint8_t *next = reply->bytes;
    enum failure failure = FAILURE_NONE;
    while (!failure && reply->length >= PREFIX_BYTES &&
           reply->length - PREFIX_BYTES >= get16(next)) {
        size_t message_bytes = get16(next);
        failure = take_reply(connection, next + PREFIX_BYTES, message_bytes);
        next += PREFIX_BYTES + message_bytes;
        reply->length -= PREFIX_BYTES + message_bytes;
    }
    memmove(reply->bytes, next, reply->length);
    return failure;
}

static void close_connection(struct pool_connection *connection)
{
    free(reply_of(connection)->bytes);
}

const struct protocol dns_protocol = {
    .measure = dns_measure,
    .name_status = dns_name_status,
    .state_bytes = sizeof(struct reply),
    .is_pipelined = true,
    .send = send_query,
    .receive = receive,
    .cancel = cancel,
    .close = close_connection,
    .send_datagrams = dns_udp_send,
    .cancel_datagram = dns_udp_cancel,
    .close_datagrams = dns_udp_close,
};
