#include "control/server.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/listener.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <unistd.h>

#include "control/back_off.h"
#include "control/send_line.h"
#include "control/subscription.h"
#include "util/clock.h"
#include "util/task.h"

/* Of all clients together. Past it, the one that holds most is cut off. */
#define BUFFERED_BYTES ((size_t)512 << 20)

#define LONGEST_TURN (2 * MILLISECOND)
#define WRITE_BYTES (256 << 10)

struct client {
    LIST_ENTRY(client) link;
    struct server *server;
    struct bufferevent *stream;
    struct event *next_turn;
    struct rpc rpc;
    struct subscription subscription;
    size_t searched; /* bytes of input known to hold no line end */
    size_t buffered;
    bool discarding;    /* the rest of a line that was too long */
    bool has_ended;     /* it will send no more */
    bool write_failed;  /* it can be sent no more */
    bool is_served;     /* by a task, which must end before it is freed */
    bool is_answering;  /* a request, in that task */
    bool has_new_event; /* since that task began */
    bool is_cut_off;    /* while it was served */
};

struct server {
    struct publisher publisher;
    struct event_base *base;
    struct evconnlistener *listener;
    LIST_HEAD(, client) clients;
    size_t client_count, buffered;
};

static void drop(struct client *client)
{
    client->is_cut_off = true;
    if (client->is_served)
        return;
    client->server->client_count--;
    client->server->buffered -= client->buffered;
    LIST_REMOVE(client, link);
    subscription_end(&client->subscription);
    if (client->next_turn)
        event_free(client->next_turn);
    bufferevent_free(client->stream);
    free(client);
}

static void discard_output(struct client *client)
{
    struct evbuffer *output = bufferevent_get_output(client->stream);
    evbuffer_unfreeze(output, 1);
    evbuffer_drain(output, evbuffer_get_length(output));
}

/* For a connection that is about to be closed. */
static void refuse(int fd, const char *reason)
{
    json_t *refusal = rpc_refusal(RPC_FAILED, reason);
    char *line = json_dumps(refusal, JSON_COMPACT);
    size_t length = strlen(line);
    line[length] = '\n';
    send(fd, line, length + 1, MSG_DONTWAIT | MSG_NOSIGNAL);
    free(line);
    json_decref(refusal);
}

static void refuse_long_line(struct client *client)
{
    struct error error;
    error_set(&error, STATUS_BAD_INPUT, "a request is limited to %d MiB; split it",
              LIMIT_REQUEST_BYTES >> 20);
    send_short_line(bufferevent_get_output(client->stream),
                    rpc_refusal(RPC_INVALID_REQUEST, error.text));
    client->discarding = true;
}

static void answer(struct client *client, size_t length)
{
    struct evbuffer *line = evbuffer_new(); /* since more may be read while the task is away */
    if (!line)
        memory_exhausted();
    evbuffer_remove_buffer(bufferevent_get_input(client->stream), line, length);
    client->is_answering = true;
    task_leave(MEANWHILE_CHANGES);
    const char *bytes = (const char *)evbuffer_pullup(line, -1);
    task_enter();
    if (!bytes)
        memory_exhausted();
    json_t *reply = rpc_answer(&client->rpc, bytes, length);
    if (reply)
        send_line(bufferevent_get_output(client->stream), reply);
    client->is_answering = false;
    subscription_release(&client->subscription);
    evbuffer_free(line);
}

static ssize_t find_line_end(const struct client *client)
{
    struct evbuffer *input = bufferevent_get_input(client->stream);
    struct evbuffer_ptr from;
    evbuffer_ptr_set(input, &from, client->searched, EVBUFFER_PTR_SET);
    return evbuffer_search_eol(input, &from, NULL, EVBUFFER_EOL_LF).pos;
}

/* False when no whole line is waiting. */
static bool serve_line(struct client *client)
{
    struct evbuffer *input = bufferevent_get_input(client->stream);
    size_t available = evbuffer_get_length(input);
    ssize_t end = find_line_end(client);
    size_t length = end < 0 ? available : (size_t)end;
    if (length > LIMIT_REQUEST_BYTES && !client->discarding)
        refuse_long_line(client);
    if (end < 0 && (!client->has_ended || available == 0)) {
        evbuffer_drain(input, client->discarding ? available : 0);
        client->searched = evbuffer_get_length(input);
        return false;
    }
    if (!client->discarding && length > 0)
        answer(client, length);
    evbuffer_drain(input, client->discarding ? length + 1 : (size_t)(end >= 0));
    client->searched = 0;
    client->discarding = false;
    return true;
}

static void enforce_budget(struct client *client)
{
    struct server *server = client->server;
    server->buffered -= client->buffered;
    client->buffered = evbuffer_get_length(bufferevent_get_input(client->stream)) +
                       evbuffer_get_length(bufferevent_get_output(client->stream));
    server->buffered += client->buffered;
    if (server->buffered <= BUFFERED_BYTES)
        return;
    struct client *largest = client;
    for (struct client *other = LIST_FIRST(&server->clients); other; other = LIST_NEXT(other, link))
        largest = other->buffered > largest->buffered ? other : largest;
    drop(largest);
}

/* A subscriber that has only closed its sending half, as socat does, still listens. */
static bool has_left(const struct client *client)
{
    struct pollfd peer = {.fd = bufferevent_getfd(client->stream)};
    return client->write_failed || (client->has_ended && poll(&peer, 1, 0) > 0);
}

static bool has_left_for_good(void *argument)
{
    const struct client *client = argument;
    struct pollfd peer = {.fd = bufferevent_getfd(client->stream)};
    char unread;
    /* The end of the line at hand is still in the buffer. */
    return poll(&peer, 1, 0) > 0 &&
           evbuffer_get_length(bufferevent_get_input(client->stream)) <= 1 &&
           recv(peer.fd, &unread, 1, MSG_PEEK | MSG_DONTWAIT) <= 0;
}

static void serve_turn(void *argument)
{
    struct client *client = argument;
    struct evbuffer *output = bufferevent_get_output(client->stream);
    nanos deadline = clock_monotonic() + LONGEST_TURN;
    bool more = true;
    while (more && evbuffer_get_length(output) < BACKLOG_BYTES && clock_monotonic() < deadline)
        more = serve_line(client);
    if (client->subscription.timer && has_left(client))
        subscription_end(&client->subscription);
    subscription_flush(&client->subscription);
    more |= client->has_new_event;
    client->is_served = false;
    if (client->write_failed)
        discard_output(client);

    if (more || client->has_ended)
        bufferevent_disable(client->stream, EV_READ);
    else
        bufferevent_enable(client->stream, EV_READ);
    if (more && evbuffer_get_length(output) < BACKLOG_BYTES)
        evtimer_add(client->next_turn, &(struct timeval){0});
    if (client->rpc.has_shut_down)
        event_base_loopbreak(client->server->base);
    if (client->is_cut_off || (client->has_ended && !more && !client->subscription.timer &&
                               evbuffer_get_length(output) == 0))
        drop(client);
    else
        enforce_budget(client);
}

static void serve(struct client *client)
{
    client->has_new_event = client->is_served;
    if (client->is_served) { /* its requests are answered in order */
        bufferevent_disable(client->stream, EV_READ);
        return;
    }
    if (!client->has_ended && !client->subscription.timer && find_line_end(client) < 0) {
        serve_turn(client); /* which then has nothing to wait for */
        return;
    }
    struct error error;
    client->is_served = true;
    if (task_start(serve_turn, client, &error))
        return;
    client->is_served = false;
    refuse(bufferevent_getfd(client->stream), error.text);
    drop(client);
}

static void on_ready(UNUSED struct bufferevent *stream, void *client)
{
    serve(client);
}

static void on_turn(UNUSED evutil_socket_t fd, UNUSED short what, void *client)
{
    serve(client);
}

static void on_trouble(UNUSED struct bufferevent *stream, short what, void *argument)
{
    /* A script may write its requests and leave, so they are carried out all the same. */
    struct client *client = argument;
    *(what & BEV_EVENT_WRITING ? &client->write_failed : &client->has_ended) = true;
    if (client->write_failed)
        discard_output(client);
    serve(client);
}

static void on_accept(UNUSED struct evconnlistener *listener, evutil_socket_t fd,
                      UNUSED struct sockaddr *address, UNUSED int length, void *argument)
{
    struct server *server = argument;
    struct bufferevent *stream =
        server->client_count < LIMIT_CONNECTIONS
            ? bufferevent_socket_new(server->base, fd, BEV_OPT_CLOSE_ON_FREE)
            : NULL;
    if (!stream) {
        refuse(fd, "the daemon has as many connections as it allows; close one");
        close(fd);
        return;
    }
    struct client *client = must_allocate(1, sizeof *client);
    client->server = server;
    client->stream = stream;
    client->rpc = (struct rpc){server->publisher.runtime, audit_identify(fd),
                               .subscription = &client->subscription, .has_left = has_left_for_good,
                               .client = client};
    client->next_turn = evtimer_new(server->base, on_turn, client);
    client->subscription = (struct subscription){.publisher = &server->publisher,
                                                 .output = bufferevent_get_output(stream),
                                                 .wake = client->next_turn};
    LIST_INSERT_HEAD(&server->clients, client, link);
    server->client_count++;
    bufferevent_set_max_single_write(stream, WRITE_BYTES);
    bufferevent_setcb(stream, on_ready, on_ready, on_trouble, client);
    if (!client->next_turn || bufferevent_enable(stream, EV_READ) < 0)
        drop(client);
}

struct server *server_create(struct event_base *base, int listener, struct runtime *runtime,
                             struct error *error)
{
    struct server *server = must_allocate(1, sizeof *server);
    server->publisher.runtime = runtime;
    server->base = base;
    server->listener =
        evconnlistener_new(base, on_accept, server, LEV_OPT_CLOSE_ON_EXEC, 0, listener);
    if (!server->listener) {
        error_set(error, STATUS_FAILED, "cannot serve the socket: %s", strerror(errno));
        server_free(server);
        return NULL;
    }
    back_off_on_errors(server->listener);
    return server;
}

void server_free(struct server *server)
{
    for (struct client *client = LIST_FIRST(&server->clients), *next; client; client = next) {
        next = LIST_NEXT(client, link);
        /* The last replies go if they fit, the one to `shutdown` among them. */
        struct evbuffer *output = bufferevent_get_output(client->stream);
        json_t *refusal = client->is_answering ? rpc_abandon(&client->rpc) : NULL;
        if (refusal)
            send_short_line(output, refusal);
        client->searched = 0;
        while (evbuffer_get_length(output) < BACKLOG_BYTES && serve_line(client))
            continue;
        evbuffer_unfreeze(output, 1);
        evbuffer_write(output, bufferevent_getfd(client->stream));
        drop(client);
    }
    if (server->listener)
        evconnlistener_free(server->listener);
    free(server);
}
