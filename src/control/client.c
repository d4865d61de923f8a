#include "control/client.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "control/rpc.h"
#include "control/socket.h"
#include "control/ssh.h"
#include "report/report.h"
#include "util/memory.h"

#define TIMEOUT_SECONDS 120

static bool client_open(struct client *client, const char *socket, struct error *error)
{
    *client = (struct client){
        .socket = socket, .fd = (ssh_is_url(socket) ? ssh_connect : socket_connect)(socket, error)};
    if (client->fd < 0)
        return false;
    client->input = evbuffer_new();
    if (!client->input)
        memory_exhausted();
    return true;
}

void client_close(struct client *client)
{
    evbuffer_free(client->input);
    close(client->fd);
}

bool client_read(struct client *client, struct error *error)
{
    char bytes[1 << 16];
    ssize_t length = read(client->fd, bytes, sizeof bytes);
    if (length > 0)
        return evbuffer_add(client->input, bytes, (size_t)length) == 0 ||
               fail_running(error, "there is not enough memory for the daemon's report");
    /* With a timeout set, even Ctrl-Z and `fg` interrupt a read. */
    return (length < 0 && errno == EINTR) ||
           fail_running(error, "the daemon at %s has gone away; see whether it is still running",
                        client->socket);
}

json_t *client_take(struct client *client)
{
    struct evbuffer *input = client->input;
    json_t *message = NULL;
    while (!message) {
        struct evbuffer_ptr from;
        evbuffer_ptr_set(input, &from, client->searched, EVBUFFER_PTR_SET);
        ssize_t end = evbuffer_search_eol(input, &from, NULL, EVBUFFER_EOL_LF).pos;
        client->searched = end < 0 ? evbuffer_get_length(input) : 0;
        if (end < 0)
            return NULL;
        message = json_loadb((const char *)evbuffer_pullup(input, end + 1), (size_t)end, 0, NULL);
        evbuffer_drain(input, (size_t)end + 1);
    }
    return message;
}

json_t *client_await(struct client *client, struct error *error)
{
    json_t *message = client_take(client);
    while (!message && client_read(client, error))
        message = client_take(client);
    return message;
}

static void set_timeout(const struct client *client, time_t seconds)
{
    struct timeval timeout = {.tv_sec = seconds};
    setsockopt(client->fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);
    setsockopt(client->fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout);
}

static json_t *exchange(struct client *client, const char *method, json_t *params,
                        struct error *error)
{
    json_t *request =
        json_pack("{ss si ss sO}", "jsonrpc", "2.0", "id", 1, "method", method, "params", params);
    char *text = json_dumps(request, JSON_COMPACT);
    json_decref(request);
    if (!text) {
        error_set(error, STATUS_BAD_INPUT, "a value for %s is not UTF-8; type it again", method);
        return NULL;
    }
    set_timeout(client, strcmp(method, "wait") == 0 ? 0 : TIMEOUT_SECONDS);
    /* A daemon that turns a client away says why, even if the request was not taken. */
    bool may_answer =
        dprintf(client->fd, "%s\n", text) > 0 || errno == EPIPE || errno == ECONNRESET;
    free(text);
    json_t *reply = may_answer ? client_await(client, error) : NULL;
    set_timeout(client, 0);
    json_t *result = json_incref(json_object_get(reply, "result"));
    json_t *failure = json_object_get(reply, "error");
    if (failure) {
        error_set(error,
                  report_number(failure, "code") == RPC_FAILED ? STATUS_FAILED : STATUS_BAD_INPUT,
                  "%s", report_text(failure, "message"));
        snprintf(error->pointer, sizeof error->pointer, "%s",
                 report_text(json_object_get(failure, "data"), "pointer"));
    } else if (!result) {
        error_set(error, STATUS_FAILED,
                  "the daemon at %s gave no answer; see whether it is still running%s",
                  client->socket,
                  ssh_is_url(client->socket)
                      ? ", that the user there may use its socket, and that sshd allows forwarding"
                      : "");
    }
    json_decref(reply);
    return result;
}

json_t *client_call(const char *socket, const char *method, json_t *params, struct error *error)
{
    struct client client;
    if (!client_open(&client, socket, error))
        return NULL;
    signal(SIGPIPE, SIG_IGN);
    json_t *result = exchange(&client, method, params, error);
    client_close(&client);
    return result;
}

bool client_subscribe(struct client *client, const char *socket, const char *interval,
                      struct error *error)
{
    if (!client_open(client, socket, error))
        return false;
    json_t *params =
        json_pack("{so*}", "interval", interval ? json_string_nocheck(interval) : NULL);
    sighandler_t handler = signal(SIGPIPE, SIG_IGN);
    json_t *result = exchange(client, "subscribe", params, error);
    signal(SIGPIPE, handler); /* so that `subscribe | head` ends quietly */
    bool accepted = result != NULL;
    json_decref(params);
    json_decref(result);
    if (!accepted) {
        error->pointer[0] = '\0'; /* the user wrote a flag, and no document */
        client_close(client);
    }
    return accepted;
}
