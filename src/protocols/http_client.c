#include "protocols/http_client.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/http.h>
#include <netdb.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "util/clock.h"
#include "util/histogram.h"
#include "util/limits.h"
#include "util/log.h"
#include "util/thread.h"

#define CALLS_PER_PAGE 4096
#define STATUS_CLASSES 5

enum fault {
    FAULT_CONNECT,
    FAULT_TIMEOUT,
    FAULT_BROKEN,
    FAULTS
};

/* One connection, which carries one request at a time. */
struct http_connection {
    struct http_client *client;
    struct evhttp_connection *connection;
    struct http_call *call;
    enum fault fault;
    struct http_connection *next_idle;
};

struct http_client {
    struct protocol_client protocol;
    const char *host;
    struct timeval timeout;
    struct http_call *pages[LIMIT_COPIES / CALLS_PER_PAGE];

    pthread_mutex_t lock; /* of the queue */
    struct http_call *first, *last;
    int event_fd;
    atomic_bool stopping;
    bool is_running;
    pthread_t thread;

    char address[NI_MAXHOST];
    uint16_t port;
    struct event_base *base;
    struct event *wake;
    struct http_connection *connections, *idle;
    size_t connection_count;

    counter unanswered, classes[STATUS_CLASSES], faults[FAULTS], body_bytes;
    struct histogram times;
};

struct http_call *http_client_call(struct http_client *client, uint32_t copy)
{
    struct http_call **page = &client->pages[copy / CALLS_PER_PAGE];
    if (!*page)
        *page = must_allocate(CALLS_PER_PAGE, sizeof **page);
    return *page + copy % CALLS_PER_PAGE;
}

static int write_path(char *out, size_t room, const struct http_path *path, uint32_t object)
{
    return path->tail ? snprintf(out, room, "%s%u%s", path->head, object, path->tail)
                      : snprintf(out, room, "%s", path->head);
}

uint32_t http_request_bytes(const char *host, const struct http_path *path, uint32_t object)
{
    return (uint32_t)(strlen("GET  HTTP/1.1\r\nHost: \r\n\r\n") + strlen(host)) +
           (uint32_t)write_path(NULL, 0, path, object);
}

static void on_body(struct evhttp_request *request, void *argument)
{
    const struct http_connection *own = argument;
    counter_add(&own->client->body_bytes,
                evbuffer_get_length(evhttp_request_get_input_buffer(request)));
}

/* libevent's errors do not say whether it had connected, but it writes a request only then. */
static void on_output(UNUSED struct evbuffer *output, const struct evbuffer_cb_info *change,
                      void *argument)
{
    if (change->n_added > 0)
        ((struct http_connection *)argument)->fault = FAULT_BROKEN;
}

static void on_error(enum evhttp_request_error error, void *argument)
{
    struct http_connection *own = argument;
    if (error == EVREQ_HTTP_TIMEOUT && own->fault != FAULT_CONNECT)
        own->fault = FAULT_TIMEOUT;
}

static void on_done(struct evhttp_request *request, void *argument)
{
    struct http_connection *own = argument;
    struct http_client *client = own->client;
    struct http_call *call = own->call;
    nanos took = clock_monotonic() - call->began;
    int status = request ? evhttp_request_get_response_code(request) : 0;
    if (status >= 100 && status / 100 <= STATUS_CLASSES) {
        counter_add(&client->classes[status / 100 - 1], 1);
        histogram_record(&client->times, took);
    } else if (status || own->fault != FAULT_CONNECT) {
        counter_add(&client->faults[status ? FAULT_BROKEN : own->fault], 1);
    } else {
        if (counter_read(&client->faults[FAULT_CONNECT]) == 0)
            log_warning("cannot connect to %s, port %u; it may be closed, and requests are dropped "
                        "until it answers",
                        client->address, client->port);
        counter_add(&client->faults[FAULT_CONNECT], 1);
        port_recall(call->port, call->tally, call->size, REFUSAL_NO_CONNECTION);
    }
    counter_set(&client->unanswered, counter_read(&client->unanswered) - 1);
    own->call = NULL;
    own->next_idle = client->idle;
    client->idle = own;
    atomic_store_explicit(&call->took, took, memory_order_release);
    /* The connection is not ready for another request until this returns. */
    event_active(client->wake, EV_READ, 0);
}

static void make_connection(const struct http_client *client, struct http_connection *own)
{
    own->connection = evhttp_connection_base_new(client->base, NULL, client->address, client->port);
    if (!own->connection)
        return;
    evhttp_connection_set_timeout_tv(own->connection, &client->timeout);
    evhttp_connection_set_max_headers_size(own->connection, LIMIT_HTTP_HEADER_BYTES);
    evbuffer_add_cb(bufferevent_get_output(evhttp_connection_get_bufferevent(own->connection)),
                    on_output, own);
}

static void send_request(struct http_client *client, struct http_connection *own)
{
    char path[HTTP_PATH_BYTES + 16];
    write_path(path, sizeof path, own->call->path, own->call->object);
    counter_add(&client->unanswered, 1);
    own->fault = FAULT_CONNECT;
    if (!own->connection)
        make_connection(client, own);
    struct evhttp_request *request = own->connection ? evhttp_request_new(on_done, own) : NULL;
    if (!request) {
        on_done(NULL, own);
        return;
    }
    evhttp_request_set_chunked_cb(request, on_body);
    evhttp_request_set_error_cb(request, on_error);
    evhttp_add_header(evhttp_request_get_output_headers(request), "Host", client->host);
    if (evhttp_make_request(own->connection, request, EVHTTP_REQ_GET, path) != 0 && own->call)
        on_done(NULL, own);
}

static struct http_call *take_call(struct http_client *client)
{
    pthread_mutex_lock(&client->lock);
    struct http_call *call = client->first;
    if (call)
        client->first = call->next;
    pthread_mutex_unlock(&client->lock);
    return call;
}

static void on_wake(evutil_socket_t event_fd, UNUSED short events, void *argument)
{
    struct http_client *client = argument;
    eventfd_t count;
    eventfd_read(event_fd, &count);
    while (!client->stopping && client->idle && (client->idle->call = take_call(client))) {
        struct http_connection *own = client->idle;
        client->idle = own->next_idle;
        send_request(client, own);
    }
    if (client->stopping)
        event_base_loopbreak(client->base);
}

static void *serve(void *argument)
{
    event_base_dispatch(((struct http_client *)argument)->base);
    return NULL;
}

static bool start_connections(struct protocol_client *protocol, const struct socket_address *server,
                              size_t connections, struct error *error)
{
    struct http_client *client = (struct http_client *)protocol;
    /* A numeric address keeps libevent from resolving the name to some other host. */
    getnameinfo(&server->any, server->length, client->address, sizeof client->address, NULL, 0,
                NI_NUMERICHOST);
    client->port =
        ntohs(server->any.sa_family == AF_INET ? server->v4.sin_port : server->v6.sin6_port);
    client->connections = must_allocate(connections, sizeof *client->connections);
    client->connection_count = connections;
    for (size_t i = 0; i < connections; i++) {
        client->connections[i] =
            (struct http_connection){.client = client, .next_idle = client->idle};
        client->idle = &client->connections[i];
    }
    client->event_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    client->base = client->event_fd < 0 ? NULL : event_base_new();
    if (client->base)
        client->wake =
            event_new(client->base, client->event_fd, EV_READ | EV_PERSIST, on_wake, client);
    if (!client->wake || event_add(client->wake, NULL) != 0)
        return fail_running(error, "cannot start an HTTP client: %s; raise the limit on open files",
                            strerror(errno));
    client->is_running = thread_start(&client->thread, "http", serve, client, error);
    return client->is_running;
}

static void submit(struct protocol_client *protocol, const struct packet *packet)
{
    struct http_client *client = (struct http_client *)protocol;
    struct http_call *call = http_client_call(client, packet->copy);
    call->began = clock_monotonic();
    call->size = packet->size;
    call->port = packet->route->port;
    call->tally = packet->route->tally;
    call->next = NULL;
    pthread_mutex_lock(&client->lock);
    *(client->first ? &client->last->next : &client->first) = call;
    client->last = call;
    pthread_mutex_unlock(&client->lock);
    eventfd_write(client->event_fd, 1);
}

struct http_client *http_client_create(const char *host, nanos timeout)
{
    struct http_client *client = must_allocate(1, sizeof *client);
    client->protocol = (struct protocol_client){start_connections, submit};
    client->host = host;
    client->timeout = clock_timeval(timeout);
    client->event_fd = -1;
    pthread_mutex_init(&client->lock, NULL);
    return client;
}

void http_client_stop(struct http_client *client)
{
    if (!client->is_running)
        return;
    client->stopping = true;
    eventfd_write(client->event_fd, 1);
    pthread_join(client->thread, NULL);
    client->is_running = false;
    for (struct http_call *call; (call = take_call(client));)
        port_recall(call->port, call->tally, call->size, REFUSAL_QUEUE_FULL);
}

void http_client_free(struct http_client *client)
{
    http_client_stop(client);
    for (size_t i = 0; i < client->connection_count; i++)
        if (client->connections[i].connection)
            evhttp_connection_free(client->connections[i].connection);
    if (client->wake)
        event_free(client->wake);
    if (client->base)
        event_base_free(client->base);
    if (client->event_fd >= 0)
        close(client->event_fd);
    for (size_t i = 0; i < LENGTH(client->pages); i++)
        free(client->pages[i]);
    pthread_mutex_destroy(&client->lock);
    free(client->connections);
    free(client);
}

json_t *http_client_describe(const struct http_client *client, bool lists_histogram)
{
    json_t *classes = json_object();
    json_int_t responses = 0;
    for (int i = 0; i < STATUS_CLASSES; i++) {
        json_int_t count = (json_int_t)counter_read(&client->classes[i]);
        json_object_set_new(classes, (char[]){(char)('1' + i), 'x', 'x', 0}, json_integer(count));
        responses += count;
    }
    json_t *times = histogram_percentiles(&client->times);
    if (lists_histogram)
        json_object_set_new(times, "histogram", histogram_to_json(&client->times));
    return json_pack("{sI so s{sI sI sI} sI sI so}", "responses", responses, "status", classes,
                     "errors", "connect", (json_int_t)counter_read(&client->faults[FAULT_CONNECT]),
                     "timeout", (json_int_t)counter_read(&client->faults[FAULT_TIMEOUT]), "broken",
                     (json_int_t)counter_read(&client->faults[FAULT_BROKEN]), "unanswered",
                     (json_int_t)counter_read(&client->unanswered), "body_bytes",
                     (json_int_t)counter_read(&client->body_bytes), "response_time", times);
}
