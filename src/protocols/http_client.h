/* One source's HTTP requests, made on a thread of their own over a bounded pool of connections. */
#pragma once

#include "io/endpoint.h"
#include "io/output.h"

#define HTTP_PATH_BYTES 2048
#define HTTP_PENDING (-1)

/* A path, with the object's rank between the two parts if there is a second. */
struct http_path {
    const char *head, *tail;
};

/* A user's one request. The worker owns it, but from its submission until `took` is set. */
struct http_call {
    const struct http_path *path;
    uint32_t object, size;
    _Atomic nanos took;
    nanos began;
    struct port *port;
    struct tally *tally;
    struct http_call *next;
};

/* It opens nothing, and begins with a struct protocol_client. `host` must outlive it. */
struct http_client *http_client_create(const char *host, nanos timeout);
void http_client_free(struct http_client *client);

/* The first call for a copy comes before the copy runs. */
struct http_call *http_client_call(struct http_client *client, uint32_t copy);

uint32_t http_request_bytes(const char *host, const struct http_path *path, uint32_t object);

/* Abandons the requests under way, and takes back those that never had a connection. */
void http_client_stop(struct http_client *client);

json_t *http_client_describe(const struct http_client *client, bool lists_histogram);
