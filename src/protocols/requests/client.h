/* A source's end of its requests: it hands them to pools, and keeps their accounts. */
#pragma once

#include "protocols/requests/pool.h"
#include "traffic/engine/source.h"

struct request_client {
    struct protocol_client base;
    const struct protocol *protocol;

    /* On the worker: gives the request its message. */
    void (*choose)(struct request_client *client, const struct packet *packet,
                   struct request *request);
    void (*on_end)(const struct request *request, enum failure failure, nanos now); /* or NULL */
    double timeout; /* for a pool of its own */

    /* Once it is connected: one for each worker, or only one if the pool is its own. */
    struct pool *pools[LIMIT_THREADS];
    struct account *accounts[LIMIT_THREADS];
    unsigned count;
    bool owns_pool, has_stopped;
    bool is_judged; /* by the run's limits */
};

/* Makes it the source's client. It opens nothing. */
void request_client_attach(struct request_client *client, struct source *source);

/* Operations for a kind of source whose `client` is one. */
bool request_client_is_busy(const struct source *source);
void request_client_stop(struct source *source);
void request_client_count(const struct source *source, struct outcomes *sum);
void request_client_free(struct source *source);
