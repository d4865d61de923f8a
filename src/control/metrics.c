#include "control/metrics.h"

#include <stdlib.h>

#include "control/http_server.h"
#include "report/prometheus.h"
#include "util/task.h"

#define MOST_SOURCES 1000
#define IDLE_SECONDS 10

struct metrics {
    struct runtime *runtime;
    struct http_server server;
    json_t *previous;
    bool is_answering;
    size_t scrapes; /* under way or waiting */
};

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
    if (metrics->scrapes >= HTTP_CONNECTIONS ||
        !task_start(answer_scrape, &(struct scrape){metrics, request}, &error))
        send_reply(request, HTTP_SERVUNAVAIL, "Service Unavailable");
}

static void on_other_path(struct evhttp_request *request, UNUSED void *argument)
{
    evbuffer_add_printf(evhttp_request_get_output_buffer(request), "Ask for /metrics.\n");
    send_reply(request, HTTP_NOTFOUND, "Not Found");
}

struct metrics *metrics_listen(struct event_base *base, const struct endpoint *endpoint,
                               struct error *error)
{
    struct metrics *metrics = must_allocate(1, sizeof *metrics);
    struct socket_address address;
    if (!endpoint_resolve(endpoint, &address, error) ||
        !http_server_listen(&metrics->server, base, endpoint, &address, error)) {
        error_prefix(error, "daemon.metrics");
        metrics_free(metrics);
        return NULL;
    }
    evhttp_set_allowed_methods(metrics->server.http, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD);
    evhttp_set_timeout(metrics->server.http, IDLE_SECONDS);
    evhttp_set_cb(metrics->server.http, "/metrics", on_scrape, metrics);
    evhttp_set_gencb(metrics->server.http, on_other_path, NULL);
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
    http_server_close(&metrics->server);
    json_decref(metrics->previous);
    free(metrics);
}
