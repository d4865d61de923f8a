/* libevent's HTTP server, with a bound on its connections and on what each may buffer. */
#pragma once

#include <event2/bufferevent.h>
#include <event2/http.h>
#include <sys/types.h>

#include "io/endpoint.h"

#define HTTP_CONNECTIONS 32

struct http_server {
    /* The owner sets these three before it listens. */
    size_t body_bytes;
    struct bufferevent *(*make_connection)(struct event_base *base, void *context); /* or NULL */
    void *context;

    struct evhttp *http;

    /* libevent 2.1 neither limits its connections nor says when one closes. */
    struct http_client {
        int fd;
        ino_t inode; /* tells whether the descriptor is still that connection's */
    } clients[HTTP_CONNECTIONS];
    size_t admitted;
    struct bufferevent *newest; /* it gets its descriptor only after we have returned it */
    struct event *admission;
};

/* The owner closes it, after a failure too. */
bool http_server_listen(struct http_server *server, struct event_base *base,
                        const struct endpoint *endpoint, const struct socket_address *address,
                        struct error *error);
void http_server_close(struct http_server *server);
