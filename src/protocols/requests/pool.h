/* One thread's requests to one server: those that wait, their deadlines and their ends. */
#pragma once

#include "io/socket/client_loop.h"
#include "io/socket/request_output.h"
#include "protocols/requests/lag.h"
#include "protocols/requests/protocol.h"

TAILQ_HEAD(connection_list, pool_connection);

struct pool {
    struct shared_pool shared;
    const struct protocol *protocol;
    struct request_target target;
    struct client_loop *loop;
    nanos timeout;
    bool times_silence; /* and not the whole of a request */
    bool is_top_speed;
    uint32_t streams;       /* on each connection */
    uint32_t first_streams; /* on a new one: what the server last allowed, or 1 */

    /* Workers share these. */
    pthread_mutex_t lock;
    struct request_queue inbox;
    struct loop_job intake;
    counter submitted, ended, wanted;
    struct wakeups *_Atomic held_worker; /* that waits for room, or NULL */

    nanos now;                            /* of the event at hand */
    struct request_queue waiting, unsent; /* for a connection, and to go as datagrams */
    struct request_list by_deadline;
    struct event *timer;
    struct lag lag;
    bool was_late; /* at the last tick */
    nanos paced_since, warned_at, silence_timed_at, answered_at;
    uint64_t taken, ended_then;

    /* pool_connection.c has these. Those with room are `ready`, and the idle ones come first. */
    struct connection_list connections, ready, unflushed;
    size_t connection_count, closed_count;

    struct dns_sockets *sockets; /* or NULL */
};

/* On the loop of that worker. NULL after an error. */
struct pool *pool_create(const struct protocol *protocol, const struct request_target *target,
                         unsigned worker, struct error *error);
void pool_free(struct pool *pool);

/* On a worker: takes over the requests, all of one account. False if its thread is far behind. */
bool pool_submit(struct pool *pool, struct request_queue *requests);

/* Fails what is left of the account's requests, once no worker adds to them. */
void pool_stop(struct pool *pool, const struct account *account);

/* The rest are for its own thread. Each event ends with this, which sends all that can be sent. */
void pool_dispatch(struct pool *pool);

/* These free the request. */
void pool_answer(struct pool *pool, struct request *request, bool is_error);
void pool_fail(struct pool *pool, struct request *request, enum failure failure);

/* It is to wait for a connection, and be made again. */
void pool_retry(struct pool *pool, struct request *request, bool goes_first);

void pool_note_start(struct pool *pool, struct request *request);
void pool_note_response(struct pool *pool, struct request *request, size_t bytes);

/* Logs why the server cannot be used, but not often. */
void pool_warn(struct pool *pool, const char *reason, const char *remedy);

/* Keeps static text that says what was wrong with a response, for the output's report. */
enum failure pool_note_malformed(struct pool *pool, const char *reason);

/* Also warns, and keeps the errno for the output's report. */
enum failure pool_explain(struct pool *pool, int error);
