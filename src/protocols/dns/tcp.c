/* A query whose answer was truncated is made again over TCP, one at a time on each connection. */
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

static void send_query(struct pool_connection *connection, struct request *request)
{
    uint8_t *out = byte_stream_append(&connection->stream, PREFIX_BYTES + request->length);
    put16(out, (uint16_t)request->length);
    memcpy(out + PREFIX_BYTES, request->bytes, request->length);
    reply_of(connection)->length = 0;
    request->is_repeatable = true;
}

static enum failure receive(struct pool_connection *connection, const uint8_t *bytes, size_t length)
{
    struct reply *reply = reply_of(connection);
    struct request *request = queue_first(&connection->carried);
    if (!request || length == 0)
        return request ? FAILURE_NONE : FAILURE_BAD_RESPONSE;
    pool_note_response(connection->pool, request, length);
    reply->bytes = must_reserve(reply->bytes, &reply->capacity, reply->length + length, 1);
    memcpy(reply->bytes + reply->length, bytes, length);
    reply->length += length;
    if (reply->length < PREFIX_BYTES || reply->length - PREFIX_BYTES < get16(reply->bytes))
        return FAILURE_NONE;
    size_t message_bytes = get16(reply->bytes);
    if (!dns_is_reply(request, reply->bytes + PREFIX_BYTES, message_bytes))
        return FAILURE_BAD_RESPONSE;
    connection->is_spent |= reply->length > PREFIX_BYTES + message_bytes;
    dns_conclude(connection->pool, request, reply->bytes + PREFIX_BYTES, message_bytes);
    return FAILURE_NONE;
}

static void close_connection(struct pool_connection *connection)
{
    free(reply_of(connection)->bytes);
}

const struct protocol dns_protocol = {
    .measure = dns_measure,
    .name_status = dns_name_status,
    .state_bytes = sizeof(struct reply),
    .send = send_query,
    .receive = receive,
    .close = close_connection,
    .send_datagrams = dns_udp_send,
    .cancel_datagram = dns_udp_cancel,
    .close_datagrams = dns_udp_close,
};
