#include "control/client.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "control/rpc.h"
#include "control/socket.h"
#include "report/report.h"

#define PATIENCE_SECONDS 120

/* With a timeout set, even Ctrl-Z and `fg` interrupt a read. */
static size_t read_reply(void *buffer, size_t room, void *fd)
{
    return (size_t)TEMP_FAILURE_RETRY(read(*(int *)fd, buffer, room));
}

static json_t *exchange(int fd, const json_t *request)
{
    signal(SIGPIPE, SIG_IGN);
    struct timeval patience = {.tv_sec = PATIENCE_SECONDS};
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    char *text = json_dumps(request, JSON_COMPACT);
    bool sent = text && dprintf(fd, "%s\n", text) > 0;
    free(text);
    shutdown(fd, SHUT_WR);
    /* A daemon that turns a client away says why, even if the request was not taken. */
    json_t *reply = sent || errno == EPIPE || errno == ECONNRESET
                        ? json_load_callback(read_reply, &fd, JSON_DISABLE_EOF_CHECK, NULL)
                        : NULL;
    close(fd);
    return reply;
}

json_t *client_call(const char *socket, const char *method, json_t *params, struct error *error)
{
    int fd = socket_connect(socket, error);
    if (fd < 0)
        return NULL;
    json_t *request =
        json_pack("{ss si ss sO}", "jsonrpc", "2.0", "id", 1, "method", method, "params", params);
    json_t *reply = exchange(fd, request);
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
                  "the daemon at %s gave no answer; see whether it is still running", socket);
    }
    json_decref(request);
    json_decref(reply);
    return result;
}
