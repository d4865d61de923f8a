/* A client's end of a subscription. */
#pragma once

#include <event2/buffer.h>
#include <jansson.h>

#include "base/error.h"

struct subscriber {
    const char *socket;
    int fd;
    struct evbuffer *input;
    size_t searched; /* bytes of input known to hold no line end */
};

/* `interval` is a time as the user wrote it, or NULL for the daemon's default. */
bool subscriber_open(struct subscriber *subscriber, const char *socket, const char *interval,
                     struct error *error);
void subscriber_close(struct subscriber *subscriber);

/* Reads once, and blocks unless `fd` is readable. It fails when the daemon has gone. */
bool subscriber_read(struct subscriber *subscriber, struct error *error);

/* The next whole message among those read, or NULL. */
json_t *subscriber_take(struct subscriber *subscriber);

/* Waits for the next message. */
json_t *subscriber_await(struct subscriber *subscriber, struct error *error);
