/* HTTP/1.1: one request at a time on each connection. http-parser reads the responses. */
#include <http_parser.h>

#include "protocols/http/message.h"
#include "protocols/requests/pool_connection.h"

#define SWITCHING_PROTOCOLS 101
#define NO_CONTENT 204
#define NOT_MODIFIED 304
#define MOST_INTERIM_RESPONSES 100

struct http1 {
    http_parser parser;
    unsigned interim_count;
    bool is_complete;
};

struct writer {
    const struct request *request;
    uint8_t *out; /* NULL where it only measures */
    uint32_t length;
};

static void put(struct writer *writer, const struct template *template)
{
    writer->length += template_write(template, writer->request,
                                     writer->out ? writer->out + writer->length : NULL);
}

static void put_text(struct writer *writer, const char *text)
{
    struct template template = template_fixed(text);
    put(writer, &template);
}

static uint32_t write_head(struct writer writer)
{
    const struct http_message *message = writer.request->message;
    const struct http_fields *fields = message->fields;
    put_text(&writer, message->method);
    put_text(&writer, " ");
    put(&writer, &message->path);
    put_text(&writer, " HTTP/1.1\r\nHost: ");
    put(&writer, &fields->host);
    for (size_t i = 0; i < fields->header_count; i++) {
        put_text(&writer, "\r\n");
        put_text(&writer, fields->headers[i].name);
        put_text(&writer, ": ");
        put(&writer, &fields->headers[i].value);
    }
    if (fields->closes)
        put_text(&writer, "\r\nConnection: close");
    if (http_has_length(message)) {
        char line[40];
        snprintf(line, sizeof line, "\r\nContent-Length: %u",
                 template_write(&fields->body, writer.request, NULL));
        put_text(&writer, line);
    }
    put_text(&writer, "\r\n\r\n");
    return writer.length;
}

uint32_t http_measure(const struct request *request)
{
    const struct http_message *message = request->message;
    return write_head((struct writer){.request = request}) +
           template_write(&message->fields->body, request, NULL);
}

static void send_request(struct pool_connection *connection, struct request *request)
{
    const struct http_message *message = request->message;
    struct http1 *own = (struct http1 *)connection->state;
    *own = (struct http1){0};
    http_parser_init(&own->parser, HTTP_RESPONSE);
    own->parser.data = request;
    connection->is_spent |= message->fields->closes;
    request->is_repeatable = http_is_idempotent(message);
    http_body_begin(request);
    uint8_t *head = byte_stream_append(&connection->stream, request->size - request->length);
    write_head((struct writer){request, head, 0});
}

static enum failure produce(struct pool_connection *connection)
{
    struct request *request = queue_first(&connection->carried);
    if (request && request->body_left > 0 &&
        byte_stream_unsent(&connection->stream) < PRODUCE_BYTES) {
        size_t length = request->body_left < PRODUCE_BYTES ? request->body_left : PRODUCE_BYTES;
        http_body_take(request, byte_stream_append(&connection->stream, length), length);
    }
    return FAILURE_NONE;
}

static bool is_interim(const http_parser *parser)
{
    return parser->status_code < 200 && parser->status_code != SWITCHING_PROTOCOLS;
}

/* 1 tells the parser that no body follows, whatever the headers say. */
static int on_headers(http_parser *parser)
{
    const struct http_message *message = ((const struct request *)parser->data)->message;
    unsigned status = parser->status_code;
    if (status < 100 || status >= STATUSES ||
        (status == SWITCHING_PROTOCOLS && !message->fields->has_upgrade))
        return -1;
    return status < 200 || status == NO_CONTENT || status == NOT_MODIFIED ||
           strcmp(message->method, "HEAD") == 0;
}

static int on_body(http_parser *parser, UNUSED const char *bytes, size_t length)
{
    counter_add(&((struct request *)parser->data)->account->body_bytes, length);
    return 0;
}

static int on_complete(http_parser *parser)
{
    struct http1 *own = (struct http1 *)parser;
    if (is_interim(parser))
        return ++own->interim_count > MOST_INTERIM_RESPONSES;
    own->is_complete = true;
    http_parser_pause(parser, 1);
    return 0;
}

static const char *explain(const http_parser *parser)
{
    switch (HTTP_PARSER_ERRNO(parser)) {
    case HPE_CB_headers_complete:
        return parser->status_code == SWITCHING_PROTOCOLS
                   ? "a 101 came, though no upgrade was asked for"
                   : HTTP_BAD_STATUS;
    case HPE_CB_message_complete:
        return "too many interim responses came";
    case HPE_HEADER_OVERFLOW:
        return HTTP_LONG_HEADERS;
    case HPE_INVALID_CONSTANT:
        return "the response did not begin with HTTP/";
    default:
        return http_errno_description(HTTP_PARSER_ERRNO(parser));
    }
}

static enum failure receive(struct pool_connection *connection, const uint8_t *bytes, size_t length)
{
    static const http_parser_settings callbacks = {
        .on_headers_complete = on_headers, .on_body = on_body, .on_message_complete = on_complete};
    struct http1 *own = (struct http1 *)connection->state;
    struct request *request = queue_first(&connection->carried);
    if (!request) /* such as a 408 before it closes an idle connection */
        return FAILURE_BAD_RESPONSE;
    size_t used = http_parser_execute(&own->parser, &callbacks, (const char *)bytes, length);
    if (length > 0)
        pool_note_response(connection->pool, request, used);
    if (!own->is_complete)
        return length > 0 && HTTP_PARSER_ERRNO(&own->parser)
                   ? pool_note_malformed(connection->pool, explain(&own->parser))
                   : FAILURE_NONE;
    request->status = (uint16_t)own->parser.status_code;
    connection->is_spent |= !http_should_keep_alive(&own->parser) || used < length ||
                            request->status == SWITCHING_PROTOCOLS || request->body_left > 0 ||
                            byte_stream_unsent(&connection->stream) > 0;
    pool_answer(connection->pool, request, request->status >= FIRST_ERROR_STATUS);
    return FAILURE_NONE;
}

__attribute__((constructor)) static void limit_headers(void)
{
    http_parser_set_max_header_size(LIMIT_HTTP_HEADER_BYTES);
}

const struct protocol http1_protocol = {
    .measure = http_measure,
    .name_status = http_name_status,
    .state_bytes = sizeof(struct http1),
    .send = send_request,
    .receive = receive,
    .produce = produce,
};
