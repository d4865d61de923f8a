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
#include "control/subscription.h"
#include "util/clock.h"
#include "util/json_text.h"

/* Of all clients together. Past it, the one that holds most is cut off. */
#define BUFFERED_BYTES ((size_t)512 << 20)

#define TURN (2 * MILLISECOND)
#define WRITE_BYTES (256 << 10)

struct client {
    LIST_ENTRY(client) link;
    struct server *server;
    struct bufferevent *stream;
    struct event *next_turn;
    struct ucred peer;
    struct subscription subscription;
    size_t searched; /* bytes of input known to hold no line end */
    size_t buffered;
    bool discarding;   /* the rest of a line that was too long */
    bool has_ended;    /* it will send no more */
    bool write_failed; /* it can be sent no more */
};

struct server {
    struct rpc rpc;
    struct publisher publisher;
    struct event_base *base;
    struct evconnlistener *listener;
    LIST_HEAD(, client) clients;
    size_t client_count, buffered;
};

static void drop(struct client *client)
{
    client->server->client_count--;
    client->server->buffered -= client->buffered;
    LIST_REMOVE(client, link);
    subscription_end(&client->subscription);
    if (client->next_turn)
        event_free(client->next_turn);
    bufferevent_free(client->stream);
    free(client);
}

static void release_text(const void *bytes, UNUSED size_t length, UNUSED void *argument)
{
    free((void *)bytes);
}

static void send_reply(struct client *client, json_t *reply)
{
    struct json_text text = {0};
    if (reply && !client->write_failed) {
        json_text_write(&text, reply);
        json_text_add(&text, "\n", 1);
        if (evbuffer_add_reference(bufferevent_get_output(client->stream), text.bytes, text.length,
                                   release_text, NULL) < 0)
            free(text.bytes);
    }
    json_decref(reply);
}

static void refuse_long_line(struct client *client)
{
    struct error error;
    error_set(&error, STATUS_BAD_INPUT, "a request is limited to %d MiB; split it",
              LIMIT_REQUEST_BYTES >> 20);
    send_reply(client, rpc_refusal(RPC_INVALID_REQUEST, error.text));
    client->discarding = true;
}

/* False when no whole line is waiting. */
static bool serve_line(struct client *client)
{
    struct evbuffer *input = bufferevent_get_input(client->stream);
    size_t available = evbuffer_get_length(input);
    struct evbuffer_ptr from;
    evbuffer_ptr_set(input, &from, client->searched, EVBUFFER_PTR_SET);
    ssize_t end = evbuffer_search_eol(input, &from, NULL, EVBUFFER_EOL_LF).pos;
    size_t length = end < 0 ? available : (size_t)end;
    if (length > LIMIT_REQUEST_BYTES && !client->discarding)
        refuse_long_line(client);
    if (end < 0 && (!client->has_ended || available == 0)) {
        evbuffer_drain(input, client->discarding ? available : 0);
        client->searched = evbuffer_get_length(input);
        return false;
    }
    client->server->rpc.peer = client->peer;
    if (!client->discarding && length > 0)
        send_reply(client,
                   rpc_answer(&client->server->rpc,
                              (const char *)evbuffer_pullup(input, (ssize_t)length), length));
    evbuffer_drain(input, length + 1);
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

static void serve(struct client *client)
{
    struct server *server = client->server;
    struct evbuffer *output = bufferevent_get_output(client->stream);
    nanos deadline = clock_monotonic() + TURN;
    bool more = true;
    server->rpc.subscription = &client->subscription;
    while (more && evbuffer_get_length(output) < BACKLOG_BYTES && clock_monotonic() < deadline)
        more = serve_line(client);
    if (client->subscription.timer && has_left(client))
        subscription_end(&client->subscription);
    subscription_flush(&client->subscription);

    if (more || client->has_ended)
        bufferevent_disable(client->stream, EV_READ);
    else
        bufferevent_enable(client->stream, EV_READ);
    if (more && evbuffer_get_length(output) < BACKLOG_BYTES)
        evtimer_add(client->next_turn, &(struct timeval){0});
    if (server->rpc.shutting_down)
        event_base_loopbreak(server->base);
    if (client->has_ended && !more && !client->subscription.timer &&
        (client->write_failed || evbuffer_get_length(output) == 0))
        drop(client);
    else
        enforce_budget(client);
}

static void on_ready(UNUSED struct bufferevent *stream, void *client)
{
    serve(client);
}

static void on_turn(UNUSED evutil_socket_t fd, UNUSED short what, void *client)
{
    serve(client);
}

static void on_trouble(struct bufferevent *stream, short what, void *argument)
{
    /* A script may write its requests and leave, so they are carried out all the same. */
    struct client *client = argument;
    struct evbuffer *output = bufferevent_get_output(stream);
    if (what & BEV_EVENT_WRITING) {
        client->write_failed = true;
        evbuffer_unfreeze(output, 1);
        evbuffer_drain(output, evbuffer_get_length(output));
    } else {
        client->has_ended = true;
    }
    serve(client);
}

static void turn_away(int fd)
{
    json_t *refusal =
        rpc_refusal(RPC_FAILED, "the daemon has as many connections as it allows; close one");
    char line[256];
    size_t length = json_dumpb(refusal, line, sizeof line - 1, JSON_COMPACT);
    line[length] = '\n';
    send(fd, line, length + 1, MSG_DONTWAIT | MSG_NOSIGNAL);
    json_decref(refusal);
    close(fd);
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
        turn_away(fd);
        return;
    }
    struct client *client = must_allocate(1, sizeof *client);
    client->server = server;
    client->stream = stream;
    client->peer = audit_identify(fd);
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
    server->rpc.runtime = runtime;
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
        evbuffer_unfreeze(output, 1);
        evbuffer_write(output, bufferevent_getfd(client->stream));
        drop(client);
    }
    if (server->listener)
        evconnlistener_free(server->listener);
    free(server);
}
