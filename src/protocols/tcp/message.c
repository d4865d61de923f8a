#include "protocols/tcp/message.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "util/memory.h"

#define ORDER_MARK 0xf5
#define PACED_ORDER_MARK 0xf6
#define DELAYED_ORDER_MARK 0xf7
#define MORE_BYTES 0x80

#define BYTES_HEADER "Response-Bytes"
#define PACE_HEADER "Response-Pace"
#define PADDING_HEADER "Padding: "

/* Servers refuse a much longer header, so a larger request is a POST. */
#define MOST_PADDING 4096

/* Seven bits a byte, from the lowest, so that a request can be very short. */
static uint32_t write_number(uint32_t number, uint8_t *out)
{
    uint32_t length = 0;
    for (; number >= MORE_BYTES; number >>= 7)
        out[length++] = (uint8_t)(number | MORE_BYTES);
    out[length] = (uint8_t)number;
    return length + 1;
}

uint32_t order_write(struct order order, uint8_t out[ORDER_MOST_BYTES])
{
    uint32_t length = 1;
    uint32_t third = order.delay ? order.delay : order.pace;
    out[0] = order.delay ? DELAYED_ORDER_MARK : order.pace ? PACED_ORDER_MARK : ORDER_MARK;
    length += write_number(order.request, out + length);
    length += write_number(order.response, out + length);
    return length + (third ? write_number(third, out + length) : 0);
}

bool order_may_begin(uint8_t first)
{
    return first == ORDER_MARK || first == PACED_ORDER_MARK || first == DELAYED_ORDER_MARK;
}

int order_read(const uint8_t *bytes, uint32_t length, struct order *order)
{
    uint64_t numbers[3] = {0};
    uint32_t at = 1;
    if (length == 0 || !order_may_begin(bytes[0]))
        return length == 0 ? 0 : -1;
    for (int i = 0; i < (bytes[0] == ORDER_MARK ? 2 : 3); i++) {
        for (int shift = 0; shift == 0 || bytes[at - 1] & MORE_BYTES; shift += 7) {
            if (shift > 28 || at == length)
                return shift > 28 ? -1 : 0;
            numbers[i] |= (uint64_t)(bytes[at++] & ~MORE_BYTES) << shift;
        }
    }
    *order = (struct order){(uint32_t)numbers[0], (uint32_t)numbers[1], 0, 0};
    *(bytes[0] == DELAYED_ORDER_MARK ? &order->delay : &order->pace) = (uint32_t)numbers[2];
    return numbers[0] < at || numbers[0] > LIMIT_MESSAGE_BYTES ||
                   numbers[1] > LIMIT_MESSAGE_BYTES || numbers[2] > UINT32_MAX
               ? -1
               : (int)at;
}

uint32_t http_write_request(const char *path, const char *host, struct order order,
                            char out[HTTP_HEAD_ROOM])
{
    char *at =
        out + sprintf(out, "GET %s HTTP/1.1\r\nHost: %s\r\nUser-Agent: freshet\r\n", path, host);
    if (order.pace)
        at += sprintf(at, PACE_HEADER ": %u\r\n", order.pace);
    at += sprintf(at, BYTES_HEADER ": %u", order.response);
    int64_t spare = (int64_t)order.request - (at - out) - 4;
    if (spare > MOST_PADDING) {
        const char length_header[] = "\r\nContent-Length: ";
        memmove(out + 1, out, (size_t)(at++ - out));
        memcpy(out, (const char[]){'P', 'O', 'S', 'T'}, 4);
        at += sprintf(at, "%s%10u", length_header,
                      (uint32_t)spare - (uint32_t)sizeof length_header - 10);
    } else if (spare > (int64_t)sizeof PADDING_HEADER + 1) {
        at = stpcpy(at, "\r\n" PADDING_HEADER);
        spare -= (int64_t)sizeof PADDING_HEADER + 1;
        at = (char *)memset(at, 'x', (size_t)spare) + spare;
    } else if (spare > 0) {
        at = (char *)memset(at, ' ', (size_t)spare) + spare;
    }
    return (uint32_t)(stpcpy(at, "\r\n\r\n") - out);
}

uint32_t http_write_reply(uint32_t body_bytes, unsigned style, char out[HTTP_HEAD_ROOM])
{
    return (uint32_t)sprintf(
        out,
        "HTTP/1.1 %s\r\nContent-Type: application/octet-stream\r\nContent-Length: %u\r\n%s\r\n",
        style & REPLY_IS_REFUSAL ? "400 Bad Request" : "200 OK", body_bytes,
        style & REPLY_CLOSES        ? "Connection: close\r\n"
        : style & REPLY_KEEPS_ALIVE ? "Connection: keep-alive\r\n"
                                    : "");
}

void message_write(const void *head, uint32_t head_bytes, uint32_t offset, uint32_t length,
                   uint8_t *out)
{
    uint32_t copied = offset < head_bytes ? head_bytes - offset : 0;
    copied = copied < length ? copied : length;
    if (copied > 0)
        memcpy(out, (const uint8_t *)head + offset, copied);
    memset(out + copied, 0, length - copied);
}

struct reader *reader_of(struct connection *connection, struct reader *spare,
                         enum http_parser_type type)
{
    if (connection->extra && connection->extra->reader)
        return connection->extra->reader;
    *spare = (struct reader){.order.response = DEFAULT_RESPONSE_BYTES};
    http_parser_init(&spare->parser, type);
    return spare;
}

void reader_keep(struct connection *connection, struct reader *reader)
{
    bool is_kept = connection->extra && connection->extra->reader;
    if (is_kept && reader->is_whole) {
        free(reader);
        connection->extra->reader = NULL;
    } else if (!is_kept && !reader->is_whole) {
        connection_extra(connection)->reader =
            memcpy(must_allocate(1, sizeof *reader), reader, sizeof *reader);
    }
}

static int on_name(http_parser *parser, const char *text, size_t length)
{
    struct reader *reader = parser->data;
    reader->text_bytes = reader->is_in_value ? 0 : reader->text_bytes;
    reader->is_in_value = false;
    for (size_t i = 0; i < length && reader->text_bytes < sizeof reader->text; i++)
        reader->text[reader->text_bytes++] = (uint8_t)text[i];
    return 0;
}

static bool has_name(const struct reader *reader, const char *name)
{
    return reader->text_bytes == strlen(name) &&
           strncasecmp((const char *)reader->text, name, reader->text_bytes) == 0;
}

static int on_value(http_parser *parser, const char *text, size_t length)
{
    struct reader *reader = parser->data;
    uint32_t *number = parser->type != HTTP_REQUEST     ? NULL
                       : has_name(reader, BYTES_HEADER) ? &reader->order.response
                       : has_name(reader, PACE_HEADER)  ? &reader->order.pace
                                                        : NULL;
    uint64_t most = number == &reader->order.pace ? UINT32_MAX : LIMIT_MESSAGE_BYTES;
    uint64_t value = number && reader->is_in_value ? *number : 0;
    reader->is_in_value = true;
    for (size_t i = 0; number && i < length; i++) {
        if (isdigit((unsigned char)text[i]))
            value = 10 * value + (uint64_t)(text[i] - '0');
        if (value > most || (!isdigit((unsigned char)text[i]) && text[i] != ' '))
            return -1;
    }
    if (number)
        *number = (uint32_t)value;
    return 0;
}

static int on_body(http_parser *parser, UNUSED const char *bytes, size_t length)
{
    ((struct reader *)parser->data)->body_bytes += (uint32_t)length;
    return 0;
}

static int on_end(http_parser *parser)
{
    struct reader *reader = parser->data;
    if (parser->type == HTTP_RESPONSE && parser->status_code / 100 == 1 && !parser->upgrade)
        return 0;
    reader->is_whole = true;
    reader->keeps_alive = http_should_keep_alive(parser);
    http_parser_pause(parser, 1);
    return 0;
}

int64_t reader_take_http(struct reader *reader, const uint8_t *bytes, uint32_t length)
{
    static const http_parser_settings callbacks = {.on_header_field = on_name,
                                                   .on_header_value = on_value,
                                                   .on_body = on_body,
                                                   .on_message_complete = on_end};
    reader->parser.data = reader;
    size_t taken = http_parser_execute(&reader->parser, &callbacks, (const char *)bytes, length);
    bool is_sound = reader->is_whole || (reader->parser.http_errno == HPE_OK && taken == length);
    return is_sound ? (int64_t)taken : -1;
}
