/* One request, from when it falls due until it is answered or fails. */
#pragma once

#include <sys/queue.h>

#include "io/output.h"
#include "traffic/engine/outcomes.h"

#define STATUSES 600 /* HTTP's, or DNS's response codes */

struct request;

/* What became of one source's requests in one pool. The pool's thread writes all but the first. */
struct account {
    counter submitted, ended;
    struct outcomes outcomes;
    counter body_bytes, statuses[STATUSES];

    /* In closed loop, where the users bound the backlog: hears of each end. Otherwise NULL. */
    void (*on_end)(const struct request *request, enum failure failure, nanos now);
    void *owner;
};

/* What a source asks for, in turn: an array of its protocol's messages. */
struct messages {
    const void *each;
    size_t size, count;
};

struct request_queue {
    TAILQ_HEAD(request_list, request) list;
    size_t count;
};

struct request {
    struct account *account;
    const void *message; /* of its protocol */
    const struct route *route;
    uint64_t sequence, ordinal; /* with `copy`, for placeholders */
    uint32_t copy, size;
    nanos due;      /* by the monotonic clock */
    nanos deadline; /* by lag_own_time(), or 0 while there is none */

    TAILQ_ENTRY(request) in_queue, by_deadline;
    struct request_queue *queue;        /* that it is in, or NULL */
    struct pool_connection *connection; /* or NULL */
    struct dns_socket *socket;          /* or NULL */
    int32_t id;                         /* of its stream, or its query */
    uint16_t status;
    uint8_t attempts, silence_stage;
    bool was_sent;
    bool is_repeatable; /* the server may get it twice */
    bool was_heard;     /* some of its response has come */
    uint32_t header_bytes;
    uint8_t *bytes;     /* that it owns: a query, or a body */
    uint32_t length;    /* of those */
    uint32_t body_left; /* that has yet to be sent */
};

static inline void queue_init(struct request_queue *queue)
{
    TAILQ_INIT(&queue->list);
    queue->count = 0;
}

static inline struct request *queue_first(const struct request_queue *queue)
{
    return TAILQ_FIRST(&queue->list);
}

static inline void queue_leave(struct request *request)
{
    if (!request->queue)
        return;
    TAILQ_REMOVE(&request->queue->list, request, in_queue);
    request->queue->count--;
    request->queue = NULL;
}

/* It leaves any other queue. */
static inline void queue_add(struct request_queue *queue, struct request *request, bool at_front)
{
    queue_leave(request);
    if (at_front)
        TAILQ_INSERT_HEAD(&queue->list, request, in_queue);
    else
        TAILQ_INSERT_TAIL(&queue->list, request, in_queue);
    queue->count++;
    request->queue = queue;
}
