/* Outputs that stand for a server. Their sources bring the protocol, as a protocol_client. */
#pragma once

#include "io/socket/server.h"
#include "io/socket/tls.h"

struct request_options {
    uint64_t connections, backlog;
    double timeout;

    /* Of HTTP. */
    uint64_t streams, requests_per_connection; /* 0 where they are not given */
    double version;
    bool is_tls, is_insecure;
    const char *ca, *server_name; /* or NULL */
    const char *authority, *path;

    /* Of DNS. */
    uint64_t sockets;
    uint64_t fallback_connections; /* the most for truncated answers */
};

/* One worker's connections to the server, which the output's sources share. */
struct shared_pool {
    size_t (*room)(struct shared_pool *pool, struct wakeups *wakeups); /* as an output's */
    void (*drain)(struct shared_pool *pool); /* once its worker may no longer be woken */
    void (*close)(struct shared_pool *pool);
};

struct request_target {
    const struct output *output;
    struct server *server;
    struct request_options options;
    SSL_CTX *tls; /* or NULL */

    /* One for each worker, which the first source makes. NULL where each source keeps its own. */
    struct shared_pool **pools;
};

static inline const struct request_options *request_options_of(const struct output_spec *spec)
{
    return spec->options;
}

/* A port's `send` for packets that all stand for requests, or for the run of them at the front. */
size_t requests_submit(struct packet *packets, size_t count);
