/* A pool's connections: which request goes on which, and what their loss means. */
#pragma once

#include "io/socket/byte_stream.h"
#include "protocols/requests/pool.h"

/* A protocol's `produce` stops once the stream holds this much. */
#define PRODUCE_BYTES 32768

struct pool_connection {
    struct byte_stream stream;
    struct pool *pool;
    struct request_queue carried;
    uint32_t streams; /* the most that it may carry */
    uint64_t begun;
    nanos began_at;
    nanos heard_at;   /* when a part of a response last came */
    bool is_spent;    /* it takes no more requests, and closes after its last */
    bool is_replaced; /* and no longer counts towards the pool's limit */
    bool awaits_end;  /* the server has closed TLS, and has yet to close TCP */
    bool is_ready, is_unflushed;
    TAILQ_ENTRY(pool_connection) in_pool, in_ready, in_unflushed;
    max_align_t state[]; /* the protocol's, zeroed */
};

/* Puts waiting requests on connections, opens those that are needed, and writes. */
void connections_dispatch(struct pool *pool);

/* Once they carry nothing. */
void connections_close(struct pool *pool);

/* For a connection that is on its way out, but may take long over its last requests. */
void connection_replace(struct pool_connection *connection);

/* The server has said how many requests it takes at once. */
void connection_limit_streams(struct pool_connection *connection, uint32_t most);

/* Takes the request off its connection, if it has one. */
void connection_drop(struct request *request);

/* Fails a request that the server may still be working on. */
void connection_abandon(struct request *request, enum failure failure);
