#include "protocols/requests/pool.h"

#include <errno.h>
#include <stdlib.h>

#include "protocols/requests/pool_connection.h"
#include "util/clock.h"
#include "util/log.h"

#define USUAL_STREAMS 100 /* the least that RFC 9113 advises a server to allow */
#define LARGEST_INBOX 262144
#define TIME_SILENCE_EVERY (500 * MILLISECOND)
#define WARN_EVERY (10 * SECOND)

/* At top speed the worker stays this far ahead, so that it need not wake for each answer. */
#define LEAD (10 * MILLISECOND)

static uint64_t most_in_flight(const struct pool *pool)
{
    return pool->target.options.connections * (pool->protocol->send_datagrams ? 1 : pool->streams);
}

static nanos own_time(const struct pool *pool)
{
    return lag_own_time(&pool->lag, pool->now);
}

static void arm_timer(struct pool *pool)
{
    const struct request *first = TAILQ_FIRST(&pool->by_deadline);
    if (!first || pool->lag.late_at)
        return;
    nanos left = pool->was_late ? LAG_TICK : nanos_max(first->deadline - own_time(pool), 0);
    nanos wait = nanos_min(left, LAG_TICK) + MILLISECOND;
    struct timeval timeout = clock_timeval(wait);
    evtimer_add(pool->timer, &timeout);
    lag_await_tick(&pool->lag, pool->now, wait);
}

static void set_stage(struct request *request, unsigned stage)
{
    outcomes_change_stage(&request->account->outcomes, request->silence_stage, stage);
    request->silence_stage = (uint8_t)stage;
}

static void clear_deadline(struct pool *pool, struct request *request)
{
    if (request->deadline)
        TAILQ_REMOVE(&pool->by_deadline, request, by_deadline);
    request->deadline = 0;
}

/* The timeout is the same for all, so the list stays in order. */
static void set_deadline(struct pool *pool, struct request *request)
{
    clear_deadline(pool, request);
    set_stage(request, 0);
    request->deadline = own_time(pool) + pool->timeout;
    TAILQ_INSERT_TAIL(&pool->by_deadline, request, by_deadline);
}

static void end_request(struct pool *pool, struct request *request, enum failure failure)
{
    struct account *account = request->account;
    struct outcomes *outcomes = &account->outcomes;
    connection_drop(request);
    queue_leave(request);
    clear_deadline(pool, request);
    if (failure != FAILURE_STOPPED)
        set_stage(request, 0);
    if (request->was_sent)
        counter_add(&outcomes->request_bytes, request->size - request->body_left);
    counter_add(failure ? &outcomes->failures[failure] : &outcomes->completed, 1);
    counter_set(&outcomes->last_end, (uint64_t)(pool->now - request->route->port->wakeups->zero));
    if (account->on_end)
        account->on_end(request, failure, pool->now);
    free(request->bytes);
    free(request);
    counter_add(&pool->ended, 1);
    /* Last, because its source may then be freed. */
    atomic_store_explicit(&account->ended, counter_read(&account->ended) + 1, memory_order_release);
}

void pool_answer(struct pool *pool, struct request *request, bool is_error)
{
    struct account *account = request->account;
    pool->answered_at = own_time(pool);
    counter_add(&account->outcomes.answered, 1);
    counter_add(&account->statuses[request->status], 1);
    histogram_record(&account->outcomes.response_time, pool->now - request->due);
    end_request(pool, request, is_error ? FAILURE_STATUS : FAILURE_NONE);
}

void pool_fail(struct pool *pool, struct request *request, enum failure failure)
{
    if (request->socket)
        failure = pool->protocol->cancel_datagram(request, failure);
    end_request(pool, request, failure);
}

void pool_retry(struct pool *pool, struct request *request, bool goes_first)
{
    counter_add(&request->account->outcomes.retransmissions, 1);
    connection_drop(request);
    request->was_heard = false;
    queue_add(&pool->waiting, request, goes_first);
}

void pool_note_start(struct pool *pool, struct request *request)
{
    /* At top speed it falls due when there is room for it. */
    bool falls_due = pool->is_top_speed && !request->was_sent;
    if (falls_due)
        request->due = pool->now;
    if (falls_due || pool->times_silence)
        set_deadline(pool, request);
}

void pool_note_response(struct pool *pool, struct request *request, size_t bytes)
{
    request->was_heard = true;
    if (request->connection)
        request->connection->heard_at = pool->now;
    counter_add(&request->account->outcomes.response_bytes, bytes);
    if (pool->times_silence)
        set_deadline(pool, request);
}

static void abandon(struct pool *pool, struct request *request, enum failure failure)
{
    if (request->connection)
        connection_abandon(request, failure);
    else
        pool_fail(pool, request, failure);
}

/* `wanted` is how many requests the worker is to keep in the pool. */
static void pace_worker(struct pool *pool)
{
    uint64_t ended = counter_read(&pool->ended);
    nanos span = pool->now - pool->paced_since;
    if (span >= LEAD) {
        counter_set(&pool->wanted,
                    most_in_flight(pool) + (ended - pool->ended_then) * LEAD / (uint64_t)span);
        pool->paced_since = pool->now;
        pool->ended_then = ended;
    }
    uint64_t held = counter_read(&pool->submitted) - ended;
    if (2 * held >= counter_read(&pool->wanted) + most_in_flight(pool))
        return;
    struct wakeups *worker = atomic_exchange(&pool->held_worker, NULL);
    if (worker)
        wakeups_signal(worker);
}

static size_t free_places(const struct pool *pool)
{
    uint64_t held = counter_read(&pool->submitted) - counter_read(&pool->ended);
    uint64_t wanted = counter_read(&pool->wanted);
    return held < wanted ? wanted - held : 0;
}

static size_t room(struct shared_pool *shared, struct wakeups *wakeups)
{
    struct pool *pool = (struct pool *)shared;
    if (free_places(pool) == 0)
        atomic_exchange(&pool->held_worker, wakeups);
    return free_places(pool);
}

static void forget_worker(void *pool)
{
    ((struct pool *)pool)->held_worker = NULL;
}

static void drain(struct shared_pool *shared)
{
    client_loop_call(((struct pool *)shared)->loop, forget_worker, shared);
}

void pool_dispatch(struct pool *pool)
{
    if (pool->protocol->send_datagrams)
        pool->protocol->send_datagrams(pool);
    connections_dispatch(pool);
    arm_timer(pool);
    if (pool->is_top_speed)
        pace_worker(pool);
}

/*
 * At top speed, a request that waits is not due yet. It fails only once the server has stayed
 * silent beyond a round of timeouts, or a run would wait a timeout for each in turn.
 */
static bool may_wait_longer(const struct pool *pool, const struct request *request)
{
    bool waits = request->queue == &pool->waiting || request->queue == &pool->unsent;
    return pool->is_top_speed && waits && !request->was_sent &&
           own_time(pool) - pool->answered_at < pool->timeout * 3 / 2;
}

/* A response that has begun may just be long. */
static void time_silence(struct pool *pool)
{
    struct request *request;
    TAILQ_FOREACH (request, &pool->by_deadline, by_deadline) {
        nanos silence = own_time(pool) - (request->deadline - pool->timeout);
        unsigned stage = 0;
        while (stage < SILENCE_STAGES && silence >= silence_at_stage(stage + 1))
            stage++;
        if (stage == 0)
            return;
        bool is_awaited =
            request->was_heard ? pool->times_silence : !may_wait_longer(pool, request);
        set_stage(request, is_awaited ? stage : 0);
    }
}

static void expire(struct pool *pool)
{
    for (struct request *first;
         (first = TAILQ_FIRST(&pool->by_deadline)) && first->deadline <= own_time(pool);) {
        if (may_wait_longer(pool, first))
            set_deadline(pool, first);
        else
            abandon(pool, first, FAILURE_TIMEOUT);
    }
}

static void on_timer(UNUSED evutil_socket_t fd, UNUSED short what, void *argument)
{
    struct pool *pool = argument;
    pool->now = clock_monotonic();
    bool is_late = lag_tick(&pool->lag, pool->now, pool->target.server) > 0;
    /* The answers that came during a stall get a tick in which to be read. */
    if (!is_late || pool->was_late)
        expire(pool);
    pool->was_late = is_late;
    if (pool->now - pool->silence_timed_at >= TIME_SILENCE_EVERY) {
        pool->silence_timed_at = pool->now;
        time_silence(pool);
    }
    pool_dispatch(pool);
}

/* A query waits for its answer, and any other request for a connection. */
static bool is_backlog_full(struct pool *pool, size_t arriving)
{
    uint64_t most = pool->target.options.backlog;
    if (pool->protocol->send_datagrams)
        return pool->taken - counter_read(&pool->ended) - arriving >= most;
    if (pool->waiting.count >= most)
        connections_dispatch(pool);
    return pool->waiting.count >= most;
}

static void take_in(void *argument)
{
    struct pool *pool = argument;
    struct request_list arrived = TAILQ_HEAD_INITIALIZER(arrived);
    pthread_mutex_lock(&pool->lock);
    size_t count = pool->inbox.count;
    TAILQ_CONCAT(&arrived, &pool->inbox.list, in_queue);
    pool->inbox.count = 0;
    pthread_mutex_unlock(&pool->lock);
    pool->taken += count;
    pool->now = clock_monotonic();
    for (struct request *request = TAILQ_FIRST(&arrived), *next; request; request = next) {
        next = TAILQ_NEXT(request, in_queue);
        request->queue = NULL;
        if (!request->account->on_end && !pool->is_top_speed && is_backlog_full(pool, count--)) {
            pool_fail(pool, request, FAILURE_BACKLOG);
            continue;
        }
        if (!pool->times_silence)
            set_deadline(pool, request);
        queue_add(pool->protocol->send_datagrams ? &pool->unsent : &pool->waiting, request, false);
    }
    pool_dispatch(pool);
}

bool pool_submit(struct pool *pool, struct request_queue *requests)
{
    struct account *account = queue_first(requests)->account;
    pthread_mutex_lock(&pool->lock);
    bool fits = pool->inbox.count < LARGEST_INBOX || account->on_end || pool->is_top_speed;
    bool was_empty = pool->inbox.count == 0;
    if (fits) {
        counter_add(&account->submitted, requests->count);
        counter_add(&pool->submitted, requests->count);
        pool->inbox.count += requests->count;
        TAILQ_CONCAT(&pool->inbox.list, &requests->list, in_queue);
    }
    if (was_empty) /* under the lock, so that no stop can come before it */
        client_loop_post(pool->loop, &pool->intake);
    pthread_mutex_unlock(&pool->lock);
    return fits;
}

struct stop {
    struct pool *pool;
    const struct account *account;
};

static void stop_account(void *argument)
{
    const struct stop *stop = argument;
    struct pool *pool = stop->pool;
    pool->now = clock_monotonic();
    time_silence(pool);
    for (struct request *request = queue_first(&pool->waiting), *next; request; request = next) {
        next = TAILQ_NEXT(request, in_queue);
        if (request->account == stop->account)
            pool_fail(pool, request, FAILURE_STOPPED);
    }
    for (struct request *request = TAILQ_FIRST(&pool->by_deadline), *next; request;
         request = next) {
        next = TAILQ_NEXT(request, by_deadline);
        if (request->account == stop->account)
            abandon(pool, request, FAILURE_STOPPED);
    }
    pool_dispatch(pool);
}

void pool_stop(struct pool *pool, const struct account *account)
{
    if (atomic_load(&account->ended) != atomic_load(&account->submitted))
        client_loop_call(pool->loop, stop_account, &(struct stop){pool, account});
}

void pool_warn(struct pool *pool, const char *reason, const char *remedy)
{
    /* A tcp output gives its own warning. */
    if (!pool->target.pools || (pool->warned_at && pool->now - pool->warned_at < WARN_EVERY))
        return;
    pool->warned_at = pool->now;
    log_warning("cannot connect to %s: %s; %s", pool->target.output->spec->target, reason, remedy);
}

enum failure pool_note_malformed(struct pool *pool, const char *reason)
{
    server_note_reason(pool->target.server, reason);
    return FAILURE_BAD_RESPONSE;
}

enum failure pool_explain(struct pool *pool, int error)
{
    static const struct {
        int error;
        enum failure failure;
        const char *remedy;
    } causes[] = {
        {ECONNREFUSED, FAILURE_REFUSED, "check that the server listens on that port"},
        {ECONNRESET, FAILURE_RESET, "the server may have too many connections"},
        {EPIPE, FAILURE_RESET, "the server may have too many connections"},
        {ETIMEDOUT, FAILURE_CONNECT_TIMEOUT, "the server is overloaded, or a firewall drops it"},
        {EMFILE, FAILURE_NO_PORTS, "raise the limit on open files, or lower \"connections\""},
        {ENFILE, FAILURE_NO_PORTS, "raise fs.file-max, or lower \"connections\""},
        {EADDRNOTAVAIL, FAILURE_NO_PORTS, "widen net.ipv4.ip_local_port_range, or use keep-alive"},
        {ENOMEM, FAILURE_NO_MEMORY, "lower the load"},
        {ENOBUFS, FAILURE_NO_MEMORY, "lower the load"},
        {0, FAILURE_UNREACHABLE, "check the address, the routes and any firewall"},
    };
    size_t i = 0;
    while (causes[i].error && causes[i].error != error)
        i++;
    pool->target.server->last_error = error;
    pool_warn(pool, strerror(error), causes[i].remedy);
    return causes[i].failure;
}

static void close_shared(struct shared_pool *shared)
{
    pool_free((struct pool *)shared);
}

struct pool *pool_create(const struct protocol *protocol, const struct request_target *target,
                         unsigned worker, struct error *error)
{
    struct client_loop *loop = client_loop_hold(worker, error);
    if (!loop)
        return NULL;
    struct pool *pool = must_allocate(1, sizeof *pool);
    *pool = (struct pool){.shared = {room, drain, close_shared},
                          .protocol = protocol,
                          .target = *target,
                          .loop = loop,
                          .timeout = nanos_from_seconds(target->options.timeout),
                          .times_silence = !target->pools,
                          .is_top_speed = target->pools && target->output->settings.topspeed,
                          .streams = 1,
                          .first_streams = 1,
                          .lock = PTHREAD_MUTEX_INITIALIZER,
                          .intake = {.run = take_in, .argument = pool}};
    if (protocol->cancel && (target->options.streams || !pool->is_top_speed))
        pool->streams = target->options.streams ? (uint32_t)target->options.streams : USUAL_STREAMS;
    if (protocol->is_pipelined)
        pool->streams = pool->first_streams = USUAL_STREAMS;
    pool->wanted = most_in_flight(pool);
    queue_init(&pool->inbox);
    queue_init(&pool->waiting);
    queue_init(&pool->unsent);
    TAILQ_INIT(&pool->by_deadline);
    TAILQ_INIT(&pool->connections);
    TAILQ_INIT(&pool->ready);
    TAILQ_INIT(&pool->unflushed);
    pool->timer = evtimer_new(client_loop_base(loop), on_timer, pool);
    if (!pool->timer)
        memory_exhausted();
    return pool;
}

static void close_pool(void *argument)
{
    struct pool *pool = argument;
    connections_close(pool);
    if (pool->protocol->close_datagrams)
        pool->protocol->close_datagrams(pool);
    event_free(pool->timer);
}

void pool_free(struct pool *pool)
{
    client_loop_call(pool->loop, close_pool, pool);
    client_loop_release(pool->loop);
    free(pool);
}
