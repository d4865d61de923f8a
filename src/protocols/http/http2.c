/* HTTP/2, by nghttp2: each request is a stream of a connection. */
#include <nghttp2/nghttp2.h>
#include <stdlib.h>

#include "protocols/http/message.h"
#include "protocols/requests/pool_connection.h"

#define FRAME_HEADER_BYTES 9
#define HEADER_OVERHEAD 32 /* RFC 7541, so that empty ones count too */
#define PSEUDO_HEADERS 4
#define MOST_REFUSALS 3
#define LAST_STREAM_ID (INT32_MAX - 2)

/* So that flow control never holds a server back. */
#define WINDOW (1 << 30)

struct http2 {
    nghttp2_session *session;
    uint8_t *texts; /* of the headers at hand */
    size_t texts_capacity;
    const char *fault; /* in the last frame that was refused, or NULL */
    bool is_leaving;   /* the server has said that it will finish some streams and take no more */
};

static struct http2 *state_of(struct pool_connection *connection)
{
    return (struct http2 *)connection->state;
}

/* NULL where it has ended already. */
static struct request *request_of(nghttp2_session *session, int32_t id)
{
    return id ? nghttp2_session_get_stream_user_data(session, id) : NULL;
}

static void forget(nghttp2_session *session, const struct request *request)
{
    nghttp2_session_set_stream_user_data(session, request->id, NULL);
}

/* A session may end in any way once it carries nothing. */
static enum failure malformed(struct pool_connection *connection, const char *otherwise)
{
    const char *fault = state_of(connection)->fault;
    return connection->carried.count > 0
               ? pool_note_malformed(connection->pool, fault ? fault : otherwise)
               : FAILURE_BAD_RESPONSE;
}

static int on_invalid_frame(UNUSED nghttp2_session *session, UNUSED const nghttp2_frame *frame,
                            int error, void *connection)
{
    state_of(connection)->fault = nghttp2_strerror(error);
    return 0;
}

static int on_header(nghttp2_session *session, const nghttp2_frame *frame, const uint8_t *name,
                     size_t name_length, const uint8_t *value, size_t value_length,
                     UNUSED uint8_t flags, void *connection)
{
    struct request *request = request_of(session, frame->hd.stream_id);
    if (!request)
        return 0;
    if (strcmp((const char *)name, ":status") == 0)
        request->status = (uint16_t)strtoul((const char *)value, NULL, 10);
    request->header_bytes += (uint32_t)(name_length + value_length + HEADER_OVERHEAD);
    if (request->header_bytes <= LIMIT_HTTP_HEADER_BYTES)
        return 0;
    state_of(connection)->fault = HTTP_LONG_HEADERS;
    return NGHTTP2_ERR_CALLBACK_FAILURE;
}

static int on_data(nghttp2_session *session, UNUSED uint8_t flags, int32_t id,
                   UNUSED const uint8_t *bytes, size_t length, UNUSED void *connection)
{
    struct request *request = request_of(session, id);
    if (request)
        counter_add(&request->account->body_bytes, length);
    return 0;
}

static void follow_server(struct pool_connection *connection, const nghttp2_frame *frame)
{
    struct http2 *own = state_of(connection);
    if (frame->hd.type == NGHTTP2_GOAWAY) {
        own->is_leaving = frame->goaway.last_stream_id > 0;
        connection_replace(connection);
    } else if (frame->hd.type == NGHTTP2_SETTINGS) {
        uint32_t most = nghttp2_session_get_remote_settings(
            own->session, NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS);
        connection_limit_streams(connection, most);
    }
}

static int on_frame(nghttp2_session *session, const nghttp2_frame *frame, void *argument)
{
    struct pool_connection *connection = argument;
    struct request *request = request_of(session, frame->hd.stream_id);
    uint8_t type = frame->hd.type;
    follow_server(connection, frame);
    if (!request)
        return 0;
    if (type == NGHTTP2_RST_STREAM && frame->rst_stream.error_code != NGHTTP2_REFUSED_STREAM) {
        forget(session, request);
        pool_fail(connection->pool, request, FAILURE_RESET);
    } else if (type == NGHTTP2_HEADERS || type == NGHTTP2_DATA) {
        pool_note_response(connection->pool, request, FRAME_HEADER_BYTES + frame->hd.length);
        if (!(frame->hd.flags & NGHTTP2_FLAG_END_STREAM))
            return 0;
        forget(session, request);
        if (request->status < 200 || request->status >= STATUSES)
            pool_fail(connection->pool, request,
                      pool_note_malformed(connection->pool, HTTP_BAD_STATUS));
        else
            pool_answer(connection->pool, request, request->status >= FIRST_ERROR_STATUS);
    }
    return 0;
}

/* A refused stream was not processed, so any request may be made again. */
static int on_stream_close(nghttp2_session *session, int32_t id, uint32_t error, void *argument)
{
    struct pool_connection *connection = argument;
    struct request *request = request_of(session, id);
    if (!request)
        return 0;
    if (error != NGHTTP2_REFUSED_STREAM)
        pool_fail(connection->pool, request,
                  malformed(connection, "the response broke the rules of HTTP/2"));
    else if (state_of(connection)->is_leaving || ++request->attempts < MOST_REFUSALS)
        pool_retry(connection->pool, request, true);
    else
        pool_fail(connection->pool, request, FAILURE_REFUSED);
    return 0;
}

static void open_session(struct pool_connection *connection)
{
    static const nghttp2_settings_entry settings[] = {
        {NGHTTP2_SETTINGS_ENABLE_PUSH, 0}, {NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, WINDOW}};
    struct http2 *own = state_of(connection);
    nghttp2_session_callbacks *callbacks;
    nghttp2_option *options;
    if (nghttp2_session_callbacks_new(&callbacks) != 0 || nghttp2_option_new(&options) != 0)
        memory_exhausted();
    nghttp2_option_set_max_send_header_block_length(options, SIZE_MAX); /* the reader's holds */
    nghttp2_session_callbacks_set_on_header_callback(callbacks, on_header);
    nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, on_data);
    nghttp2_session_callbacks_set_on_frame_recv_callback(callbacks, on_frame);
    nghttp2_session_callbacks_set_on_invalid_frame_recv_callback(callbacks, on_invalid_frame);
    nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, on_stream_close);
    if (nghttp2_session_client_new2(&own->session, callbacks, connection, options) != 0 ||
        nghttp2_submit_settings(own->session, 0, settings, LENGTH(settings)) != 0 ||
        nghttp2_session_set_local_window_size(own->session, 0, 0, WINDOW) != 0)
        memory_exhausted();
    nghttp2_option_del(options);
    nghttp2_session_callbacks_del(callbacks);
}

static ssize_t read_body(nghttp2_session *session, int32_t id, uint8_t *out, size_t room,
                         uint32_t *flags, UNUSED nghttp2_data_source *source,
                         UNUSED void *connection)
{
    struct request *request = request_of(session, id);
    if (!request)
        return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
    size_t length = request->body_left < room ? request->body_left : room;
    http_body_take(request, out, length);
    if (request->body_left == 0)
        *flags |= NGHTTP2_DATA_FLAG_EOF;
    return (ssize_t)length;
}

static nghttp2_nv fixed_header(const char *name, const char *value)
{
    return (nghttp2_nv){(uint8_t *)name, (uint8_t *)value, strlen(name), strlen(value), 0};
}

static nghttp2_nv written_header(const char *name, const struct template *value,
                                 const struct request *request, uint8_t **at)
{
    nghttp2_nv header = {(uint8_t *)name, *at, strlen(name), template_write(value, request, *at),
                         0};
    *at += header.valuelen;
    return header;
}

static void send_request(struct pool_connection *connection, struct request *request)
{
    const struct http_message *message = request->message;
    const struct http_fields *fields = message->fields;
    struct http2 *own = state_of(connection);
    http_body_begin(request);
    own->texts = must_reserve(own->texts, &own->texts_capacity, request->size - request->length, 1);
    uint8_t *at = own->texts;
    nghttp2_nv headers[PSEUDO_HEADERS + LIMIT_HTTP_HEADERS + 1];
    size_t count = 0;
    headers[count++] = fixed_header(":method", message->method);
    headers[count++] = fixed_header(":scheme", connection->stream.tls ? "https" : "http");
    headers[count++] = written_header(":authority", &fields->host, request, &at);
    headers[count++] = written_header(":path", &message->path, request, &at);
    for (size_t i = 0; i < fields->header_count; i++)
        headers[count++] =
            written_header(fields->headers[i].lower_name, &fields->headers[i].value, request, &at);
    char length[12];
    if (http_has_length(message)) {
        snprintf(length, sizeof length, "%u", request->length);
        headers[count++] = fixed_header("content-length", length);
    }
    nghttp2_data_provider body = {.read_callback = read_body};
    request->status = 0;
    request->header_bytes = 0;
    request->is_repeatable = http_is_idempotent(message);
    request->id = nghttp2_submit_request(own->session, NULL, headers, count,
                                         request->length ? &body : NULL, request);
    if (request->id < 0)
        memory_exhausted();
    connection->is_spent |= fields->closes || request->id >= LAST_STREAM_ID;
}

static enum failure receive(struct pool_connection *connection, const uint8_t *bytes, size_t length)
{
    ssize_t used = nghttp2_session_mem_recv(state_of(connection)->session, bytes, length);
    return used < 0 ? malformed(connection, nghttp2_strerror((int)used)) : FAILURE_NONE;
}

static enum failure produce(struct pool_connection *connection)
{
    nghttp2_session *session = state_of(connection)->session;
    while (byte_stream_unsent(&connection->stream) < PRODUCE_BYTES) {
        const uint8_t *bytes;
        ssize_t length = nghttp2_session_mem_send(session, &bytes);
        if (length < 0)
            return malformed(connection, nghttp2_strerror((int)length));
        if (length == 0)
            break;
        memcpy(byte_stream_append(&connection->stream, (size_t)length), bytes, (size_t)length);
    }
    /* nghttp2 ends a session in which the server breaks the protocol. */
    return nghttp2_session_want_read(session) || nghttp2_session_want_write(session)
               ? FAILURE_NONE
               : malformed(connection, "the server does not speak HTTP/2, or broke its rules");
}

static void cancel(struct pool_connection *connection, struct request *request)
{
    nghttp2_session *session = state_of(connection)->session;
    forget(session, request);
    nghttp2_submit_rst_stream(session, 0, request->id, NGHTTP2_CANCEL);
}

static void close_session(struct pool_connection *connection)
{
    nghttp2_session_del(state_of(connection)->session);
    free(state_of(connection)->texts);
}

const struct protocol http2_protocol = {
    .measure = http_measure,
    .name_status = http_name_status,
    .state_bytes = sizeof(struct http2),
    .send = send_request,
    .receive = receive,
    .open = open_session,
    .produce = produce,
    .cancel = cancel,
    .close = close_session,
};
