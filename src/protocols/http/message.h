/* HTTP requests as a scenario describes them. */
#pragma once

#include "io/socket/request_output.h"
#include "protocols/requests/protocol.h"
#include "protocols/requests/template.h"

#define FIRST_ERROR_STATUS 400

#define HTTP_BAD_STATUS "the response had no valid status"
#define HTTP_LONG_HEADERS "the response's headers were too long"

struct http_header {
    const char *name, *lower_name;
    struct template value;
};

/* What all of a source's requests share. */
struct http_fields {
    struct template host, body;
    struct http_header *headers;
    size_t header_count;
    bool has_body, has_upgrade;
    bool closes; /* its connection */
};

struct http_message {
    const char *method;
    struct template path;
    const struct http_fields *fields;
};

extern const struct protocol http1_protocol, http2_protocol;

static inline const struct protocol *http_protocol_of(const struct request_options *options)
{
    return options->version == 2 ? &http2_protocol : &http1_protocol;
}

/* From a source's `request`, which may be absent. */
bool http_messages_read(const struct node *request, const struct request_options *server,
                        uint64_t key, struct messages *messages);

/* Checks text that goes into a request's first line as it is. */
bool http_check_token(const char *text, struct error *error);

/* A path's fragment is for the client alone. Returns the same text. */
char *http_cut_fragment(char *path);

/* RFC 9110: whether a request says how long its body is, even if that is 0. */
bool http_has_length(const struct http_message *message);
bool http_is_idempotent(const struct http_message *message);

/* A body leaves in pieces, so that no connection holds a copy of it. */
void http_body_begin(struct request *request);
void http_body_take(struct request *request, uint8_t *out, size_t length);

/* Its length as HTTP/1.1, whichever version carries it. */
uint32_t http_measure(const struct request *request);
void http_name_status(unsigned status, char *name, size_t room);
