#include "control/metrics.h"

#include <errno.h>
#include <event2/bufferevent.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "control/back_off.h"
#include "report/prometheus.h"
#include "util/task.h"

#define MOST_SOURCES 1000
#define MOST_CONNECTIONS 32
#define REQUEST_BYTES 8192
#define IDLE_SECONDS 10

/* The inode tells whether the descriptor is still that connection's. */
struct scraper {
    int fd;
    ino_t inode;
};

struct metrics {
    struct runtime *runtime;
    struct evhttp *http;
    json_t *previous;
    bool is_answering;
    size_t scrapes; /* under way or waiting */

    /* libevent 2.1 neither limits its connections nor says when one closes. */
    struct scraper scrapers[MOST_CONNECTIONS];
    size_t admitted;
    struct bufferevent *newest; /* it gets its descriptor only after we have returned it */
    struct event *admission;
};

static ino_t inode_of(int fd)
{
    struct stat status;
    return fstat(fd, &status) == 0 && S_ISSOCK(status.st_mode) ? status.st_ino : 0;
}

/* The oldest connection makes way, so that idle ones cannot shut a scraper out. */
static void admit_newest(struct metrics *metrics)
{
    if (!metrics->newest)
        return;
    struct scraper *place = &metrics->scrapers[metrics->admitted++ % MOST_CONNECTIONS];
    if (place->inode && inode_of(place->fd) == place->inode)
        shutdown(place->fd, SHUT_RDWR);
    place->fd = bufferevent_getfd(metrics->newest);
    place->inode = inode_of(place->fd);
    bufferevent_decref(metrics->newest);
    metrics->newest = NULL;
}

static void on_admission(UNUSED evutil_socket_t fd, UNUSED short what, void *metrics)
{
    admit_newest(metrics);
}

static struct bufferevent *on_connection(struct event_base *base, void *argument)
{
    struct metrics *metrics = argument;
    admit_newest(metrics);
    metrics->newest = bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE);
    if (!metrics->newest)
        return NULL;
    /* libevent goes on reading while it replies, and would keep all that came. */
    bufferevent_setwatermark(metrics->newest, EV_READ, 0, 2 * REQUEST_BYTES);
    bufferevent_incref(metrics->newest);
    event_active(metrics->admission, EV_TIMEOUT, 0);
    return metrics->newest;
}

static void send_reply(struct evhttp_request *request, int code, const char *reason)
{
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    struct evbuffer *body = evhttp_request_get_output_buffer(request);
    if (evhttp_request_get_command(request) == EVHTTP_REQ_HEAD)
        evbuffer_drain(body, evbuffer_get_length(body));
    evhttp_add_header(headers, "Content-Type", "text/plain; version=0.0.4; charset=utf-8");
    evhttp_add_header(headers, "Connection", "close");
    evhttp_send_reply(request, code, reason, NULL);
}

struct scrape {
    struct metrics *metrics;
    struct evhttp_request *request; /* libevent keeps it until the reply, even if its peer leaves */
};

static void answer_scrape(void *argument)
{
    struct scrape scrape = *(struct scrape *)argument;
    struct metrics *metrics = scrape.metrics;
    metrics->scrapes++;
    while (metrics->is_answering) /* one at a time, so that counters never go back */
        task_sleep(MILLISECOND);
    metrics->is_answering = true;
    json_t *summary = runtime_summary(metrics->runtime, MOST_SOURCES);
    struct evbuffer *body = evbuffer_new();
    if (!body)
        memory_exhausted();
    task_leave(MEANWHILE_CHANGES);
    prometheus_hold_counts(summary, metrics->previous);
    prometheus_write(summary, body);
    json_object_del(summary, "received");
    json_decref(metrics->previous);
    metrics->previous = summary;
    task_enter();
    metrics->is_answering = false;
    metrics->scrapes--;
    evbuffer_add_buffer(evhttp_request_get_output_buffer(scrape.request), body);
    evbuffer_free(body);
    send_reply(scrape.request, HTTP_OK, "OK");
}

static void on_scrape(struct evhttp_request *request, void *argument)
{
    struct metrics *metrics = argument;
    struct error error;
    if (metrics->scrapes >= MOST_CONNECTIONS ||
        !task_start(answer_scrape, &(struct scrape){metrics, request}, &error))
        send_reply(request, HTTP_SERVUNAVAIL, "Service Unavailable");
}

static void on_other_path(struct evhttp_request *request, UNUSED void *argument)
{
    evbuffer_add_printf(evhttp_request_get_output_buffer(request), "Ask for /metrics.\n");
    send_reply(request, HTTP_NOTFOUND, "Not Found");
}

static bool bind_http(struct metrics *metrics, struct event_base *base,
                      const struct endpoint *endpoint, struct error *error)
{
    struct socket_address address;
    if (!endpoint_resolve(endpoint, &address, error))
        return false;
    struct evconnlistener *listener = evconnlistener_new_bind(
        base, NULL, NULL, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_REUSEABLE, -1,
        &address.any, (int)address.length);
    if (!listener)
        return fail_running(error,
                            "cannot listen on port %u of %s: %s; name a free port on an address "
                            "of this host",
                            endpoint->port, endpoint->host, strerror(errno));
    back_off_on_errors(listener);
    metrics->http = evhttp_new(base);
    metrics->admission = evtimer_new(base, on_admission, metrics);
    if (metrics->http && metrics->admission && evhttp_bind_listener(metrics->http, listener))
        return true;
    evconnlistener_free(listener);
    return fail_running(error, "there is not enough memory for an HTTP server");
}

struct metrics *metrics_listen(struct event_base *base, const struct endpoint *endpoint,
                               struct error *error)
{
    struct metrics *metrics = must_allocate(1, sizeof *metrics);
    if (!bind_http(metrics, base, endpoint, error)) {
        error_prefix(error, "daemon.metrics");
        metrics_free(metrics);
        return NULL;
    }
    evhttp_set_allowed_methods(metrics->http, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD);
    evhttp_set_max_headers_size(metrics->http, REQUEST_BYTES);
    evhttp_set_max_body_size(metrics->http, 0);
    evhttp_set_timeout(metrics->http, IDLE_SECONDS);
    evhttp_set_bevcb(metrics->http, on_connection, metrics);
    evhttp_set_cb(metrics->http, "/metrics", on_scrape, metrics);
    evhttp_set_gencb(metrics->http, on_other_path, NULL);
    return metrics;
}

void metrics_attach(struct metrics *metrics, struct runtime *runtime)
{
    if (metrics)
        metrics->runtime = runtime;
}

void metrics_free(struct metrics *metrics)
{
    if (!metrics)
        return;
    admit_newest(metrics);
    if (metrics->http)
        evhttp_free(metrics->http);
    if (metrics->admission)
        event_free(metrics->admission);
    json_decref(metrics->previous);
    free(metrics);
}
