#include "protocols/tcp/server.h"

#include "protocols/tcp/message.h"

/* A client that has stopped in mid-request or mid-close has gone. One at rest may stay for ever. */
#define LONGEST_WAIT (120 * SECOND)

enum {
    PHASE_IDLE,
    PHASE_ORDER,   /* of which only a part has come */
    PHASE_PAYLOAD, /* after the order */
    PHASE_HTTP,
    PHASE_DONE
};

/* Beside message.h's styles. */
#define STYLE_HTTP 0x80

bool server_knows_datagram(const struct segment *datagram)
{
    return order_read(datagram->payload, datagram->length, &(struct order){0}) > 0;
}

void server_accept(struct host *host, struct connection *connection)
{
    struct outcomes *served = &host->served;
    counter_add(&served->attempted, 1);
    if (!connection) {
        counter_add(&served->failures[FAILURE_NO_MEMORY], 1);
        return;
    }
    connection->began = host->now;
    open_count_add(&host->open_servers);
}

void server_count_end(struct host *host, enum failure cause)
{
    open_count_remove(&host->open_servers);
    counter_add(cause ? &host->served.failures[cause] : &host->served.completed, 1);
}

static void opened(struct host *host, UNUSED struct connection *connection)
{
    counter_add(&host->served.established, 1);
}

static void note_activity(const struct host *host, struct connection *connection)
{
    bool is_at_rest = connection->phase == PHASE_IDLE && !connection->closes;
    connection->began = host->now;
    connection->wake_at =
        is_at_rest || !connection_has_sent_all(connection) ? NEVER : host->now + LONGEST_WAIT;
}

static void respond(struct host *host, struct connection *connection, uint32_t bytes)
{
    connection_send(connection, bytes);
    counter_add(&host->served.response_bytes, bytes);
    connection->phase = PHASE_IDLE;
    if (connection_is_udp(connection) && bytes == 0)
        connection_close(connection);
}

static void set_pace(struct connection *connection, uint32_t pace)
{
    if (pace || connection->extra)
        connection_extra(connection)->pace = pace;
}

static void begin_payload(const struct host *host, struct connection *connection,
                          struct order order, uint32_t taken)
{
    connection->phase = PHASE_PAYLOAD;
    connection->style = 0;
    connection->asked = order.response;
    connection->awaited = order.request - taken;
    set_pace(connection, order.delay ? UINT32_MAX : order.pace);
    if (order.delay)
        connection->extra->paced_until = host->now + order.delay * MILLISECOND;
}

static uint32_t take_payload(struct host *host, struct connection *connection, uint32_t length)
{
    uint32_t taken = length < connection->awaited ? length : connection->awaited;
    connection->awaited -= taken;
    if (connection->awaited == 0)
        respond(host, connection, connection->asked);
    return taken;
}

static uint32_t take_order(struct host *host, struct connection *connection, const uint8_t *bytes,
                           uint32_t length)
{
    struct reader spare;
    struct reader *reader = reader_of(connection, &spare, HTTP_REQUEST);
    uint32_t before = reader->text_bytes;
    uint32_t copied = length < ORDER_MOST_BYTES - before ? length : ORDER_MOST_BYTES - before;
    struct order order;
    memcpy(reader->text + before, bytes, copied);
    reader->text_bytes = (uint8_t)(before + copied);
    int order_bytes = order_read(reader->text, reader->text_bytes, &order);
    reader->is_whole = order_bytes != 0;
    reader_keep(connection, reader);
    connection->phase = PHASE_ORDER;
    if (order_bytes < 0)
        connection_reset(connection, FAILURE_BAD_RESPONSE);
    if (order_bytes <= 0)
        return copied;
    begin_payload(host, connection, order, before);
    return take_payload(host, connection, length);
}

static void reply_in_http(struct host *host, struct connection *connection, uint32_t body_bytes,
                          unsigned style)
{
    char head[HTTP_HEAD_ROOM];
    connection->asked = body_bytes;
    connection->style = (uint8_t)(style | STYLE_HTTP);
    respond(host, connection,
            http_write_reply(body_bytes, style, head) +
                (style & REPLY_HAS_NO_BODY ? 0 : body_bytes));
    if (style & REPLY_CLOSES) {
        connection->phase = PHASE_DONE;
        connection_close(connection);
    }
}

static uint32_t take_http(struct host *host, struct connection *connection, const uint8_t *bytes,
                          uint32_t length)
{
    struct reader spare;
    struct reader *reader = reader_of(connection, &spare, HTTP_REQUEST);
    int64_t taken = reader_take_http(reader, bytes, length);
    connection->phase = PHASE_HTTP;
    if (taken < 0) {
        reader->is_whole = true;
        connection_fail(connection, FAILURE_BAD_RESPONSE);
        reply_in_http(host, connection, 0, REPLY_IS_REFUSAL | REPLY_CLOSES);
    } else if (reader->is_whole) {
        set_pace(connection, reader->order.pace);
        reply_in_http(host, connection, reader->order.response,
                      (!reader->keeps_alive             ? REPLY_CLOSES
                       : reader->parser.http_minor == 0 ? REPLY_KEEPS_ALIVE
                                                        : 0U) |
                          (reader->parser.method == HTTP_HEAD ? REPLY_HAS_NO_BODY : 0U));
    }
    reader_keep(connection, reader);
    return taken < 0 ? length : (uint32_t)taken;
}

/* Each of a request's datagrams begins with its order, if it has room, so any may come first. */
static uint32_t take_datagram(struct host *host, struct connection *connection,
                              const uint8_t *bytes, uint32_t length)
{
    struct order order;
    if (connection->phase == PHASE_IDLE && order_read(bytes, length, &order) > 0)
        begin_payload(host, connection, order, 0);
    return connection->phase == PHASE_PAYLOAD ? take_payload(host, connection, length) : 0;
}

static uint32_t receive(struct host *host, struct connection *connection, const uint8_t *bytes,
                        uint32_t length)
{
    uint8_t phase = connection->phase;
    uint32_t taken = length;
    if (phase == PHASE_IDLE && !connection_has_sent_all(connection))
        return 0; /* the last response must still be there to send again */
    if (connection_is_udp(connection))
        taken = take_datagram(host, connection, bytes, length);
    else if (phase == PHASE_PAYLOAD)
        taken = take_payload(host, connection, length);
    else if (phase == PHASE_ORDER || (phase == PHASE_IDLE && order_may_begin(*bytes)))
        taken = take_order(host, connection, bytes, length);
    else if (phase != PHASE_DONE)
        taken = take_http(host, connection, bytes, length);
    counter_add(&host->served.request_bytes, taken);
    note_activity(host, connection);
    return taken;
}

/* UDP has no close, so the server keeps nothing between its exchanges. */
static void acknowledged(struct host *host, struct connection *connection)
{
    if (connection_is_udp(connection) && connection_has_sent_all(connection))
        connection_close(connection);
    note_activity(host, connection);
}

static void peer_closed(struct host *host, struct connection *connection)
{
    if (connection->phase != PHASE_IDLE && connection->phase != PHASE_DONE)
        connection_fail(connection, FAILURE_CLOSED);
    connection_close(connection);
    note_activity(host, connection);
}

static void wake(UNUSED struct host *host, struct connection *connection)
{
    connection_reset(connection, FAILURE_TIMEOUT);
}

/* A client may close with a reset, once it has its response. */
static void ended(struct host *host, struct connection *connection)
{
    bool is_closed_by_reset =
        connection->failure == FAILURE_RESET && connection->smoothed_rtt &&
        (connection->phase == PHASE_IDLE || connection->phase == PHASE_DONE) &&
        !sequence_before(connection->highest_sent, connection->message_end);
    server_count_end(host, is_closed_by_reset ? FAILURE_NONE : connection->failure);
}

static void write_response(const struct connection *connection, uint32_t offset, uint32_t length,
                           uint8_t *out)
{
    char head[HTTP_HEAD_ROOM];
    bool has_head = connection->style & STYLE_HTTP && offset < HTTP_HEAD_ROOM;
    message_write(head, has_head ? http_write_reply(connection->asked, connection->style, head) : 0,
                  offset, length, out);
}

const struct application server_application = {opened, receive, acknowledged,  peer_closed,
                                               wake,   ended,   write_response};
