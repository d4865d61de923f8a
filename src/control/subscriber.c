#include "control/subscriber.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#include "control/rpc.h"
#include "control/socket.h"
#include "report/report.h"

#define PATIENCE_MILLISECONDS 120000

bool subscriber_read(struct subscriber *subscriber, struct error *error)
{
    char bytes[1 << 16];
    ssize_t length = read(subscriber->fd, bytes, sizeof bytes);
    if (length > 0)
        return evbuffer_add(subscriber->input, bytes, (size_t)length) == 0 ||
               fail_running(error, "there is not enough memory for the daemon's report");
    return (length < 0 && errno == EINTR) ||
           fail_running(error, "the daemon at %s has gone away; see whether it is still running",
                        subscriber->socket);
}

json_t *subscriber_take(struct subscriber *subscriber)
{
    struct evbuffer *input = subscriber->input;
    json_t *message = NULL;
    while (!message) {
        struct evbuffer_ptr from;
        evbuffer_ptr_set(input, &from, subscriber->searched, EVBUFFER_PTR_SET);
        ssize_t end = evbuffer_search_eol(input, &from, NULL, EVBUFFER_EOL_LF).pos;
        subscriber->searched = end < 0 ? evbuffer_get_length(input) : 0;
        if (end < 0)
            return NULL;
        message = json_loadb((const char *)evbuffer_pullup(input, end + 1), (size_t)end, 0, NULL);
        evbuffer_drain(input, (size_t)end + 1);
    }
    return message;
}

json_t *subscriber_await(struct subscriber *subscriber, struct error *error)
{
    json_t *message = subscriber_take(subscriber);
    while (!message && subscriber_read(subscriber, error))
        message = subscriber_take(subscriber);
    return message;
}

static bool subscribe(struct subscriber *subscriber, const char *interval, struct error *error)
{
    json_t *request = json_pack("{ss s{so*}}", "method", "subscribe", "params", "interval",
                                interval ? json_string_nocheck(interval) : NULL);
    char *text = json_dumps(request, JSON_COMPACT);
    json_decref(request);
    if (!text)
        return fail_input(error, "--interval is not a time; write it as 500ms or 2s");
    /* A daemon that turns a client away says why, even if the request was not taken. */
    send(subscriber->fd, text, strlen(text), MSG_NOSIGNAL);
    send(subscriber->fd, "\n", 1, MSG_NOSIGNAL);
    free(text);
    if (poll(&(struct pollfd){subscriber->fd, POLLIN, 0}, 1, PATIENCE_MILLISECONDS) == 0)
        return fail_running(error, "the daemon at %s gave no answer; see whether it is stopped",
                            subscriber->socket);
    json_t *reply = subscriber_await(subscriber, error);
    json_t *failure = json_object_get(reply, "error");
    bool accepted = reply && !failure;
    if (failure)
        error_set(error,
                  report_number(failure, "code") == RPC_FAILED ? STATUS_FAILED : STATUS_BAD_INPUT,
                  "%s", report_text(failure, "message"));
    json_decref(reply);
    return accepted;
}

bool subscriber_open(struct subscriber *subscriber, const char *socket, const char *interval,
                     struct error *error)
{
    *subscriber = (struct subscriber){.socket = socket, .fd = socket_connect(socket, error)};
    if (subscriber->fd < 0)
        return false;
    subscriber->input = evbuffer_new();
    if (subscriber->input ? subscribe(subscriber, interval, error)
                          : fail_running(error, "there is not enough memory to subscribe"))
        return true;
    subscriber_close(subscriber);
    return false;
}

void subscriber_close(struct subscriber *subscriber)
{
    if (subscriber->input)
        evbuffer_free(subscriber->input);
    close(subscriber->fd);
}
