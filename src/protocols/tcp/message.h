/*
 * What clients and the server say to each other. A request tells the server what to answer, either
 * in a few bytes at its start or in HTTP's headers. All else in a message is zeros.
 */
#pragma once

#include <http_parser.h>

#include "protocols/tcp/connection.h"

#define ORDER_MOST_BYTES 16
#define HTTP_HEAD_ROOM (LIMIT_CONNECTION_PATH_BYTES * 2 + 4608)
#define DEFAULT_RESPONSE_BYTES 1000
#define HTTP_PORT 80

struct order {
    uint32_t request, response; /* bytes; the first includes the order itself */
    uint32_t pace;              /* bytes a second, or 0 */
    uint32_t delay; /* milliseconds before the response, in place of a pace; not in HTTP */
};

/* Returns its length. */
uint32_t order_write(struct order order, uint8_t out[ORDER_MOST_BYTES]);

/* No HTTP request begins as an order does. */
bool order_may_begin(uint8_t first);

/* Returns its length, or 0 where it needs more bytes, or a negative number where it is none. */
int order_read(const uint8_t *bytes, uint32_t length, struct order *order);

/* Returns the head's length. It and its body have `order.request` bytes, if the head fits in so
 * few.
 */
uint32_t http_write_request(const char *path, const char *host, struct order order,
                            char out[HTTP_HEAD_ROOM]);

enum {
    REPLY_CLOSES = 1,
    REPLY_KEEPS_ALIVE = 2, /* and says so, as HTTP/1.0 needs */
    REPLY_HAS_NO_BODY = 4,
    REPLY_IS_REFUSAL = 8
};

uint32_t http_write_reply(uint32_t body_bytes, unsigned style, char out[HTTP_HEAD_ROOM]);

/* A part of a message that is `head` and then zeros. */
void message_write(const void *head, uint32_t head_bytes, uint32_t offset, uint32_t length,
                   uint8_t *out);

/* How far a message has been read. */
struct reader {
    http_parser parser;
    uint8_t text[ORDER_MOST_BYTES]; /* an order's start, or a header's name */
    uint8_t text_bytes;
    bool is_in_value, is_whole, keeps_alive;
    struct order order;
    uint32_t body_bytes; /* so far */
};

/* The connection's reader for the message at hand. `spare` serves if that begins here. */
struct reader *reader_of(struct connection *connection, struct reader *spare,
                         enum http_parser_type type);

/* After each use: it stays with the connection until its message is whole. */
void reader_keep(struct connection *connection, struct reader *reader);

/* Takes bytes up to the message's end, and returns how many, or -1 for bad HTTP. None is the end of
 * the stream. Interim responses are passed over. */
int64_t reader_take_http(struct reader *reader, const uint8_t *bytes, uint32_t length);
