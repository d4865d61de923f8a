/* The client's end of the control socket: calls and subscriptions. */
#pragma once

#include <event2/buffer.h>
#include <jansson.h>

#include "util/error.h"

struct client {
    const char *socket;
    int fd;
    struct evbuffer *input;
    size_t searched; /* bytes of input known to hold no line end */
};

/* The result, or NULL. The daemon's errors keep their pointer into `params`. */
json_t *client_call(const char *socket, const char *method, json_t *params, struct error *error);

/* `interval` is a time as the user wrote it, or NULL for the daemon's default. */
bool client_subscribe(struct client *client, const char *socket, const char *interval,
                      struct error *error);
void client_close(struct client *client);

/* Reads once, and blocks unless `fd` is readable. It fails when the daemon has gone. */
bool client_read(struct client *client, struct error *error);

/* The next whole message among those read, or NULL. */
json_t *client_take(struct client *client);

/* Waits for the next message. */
json_t *client_await(struct client *client, struct error *error);
