/*
 * One TCP connection, which never blocks. It takes a message whole or not at all, and remembers it
 * until the server acknowledges it, so that a failure can take it back out of the counters.
 */
#pragma once

#include <poll.h>

#include "io/socket/bindings.h"
#include "io/socket/server.h"

struct unconfirmed {
    struct tally *tally;
    uint64_t end; /* in the connection's stream of bytes */
    uint32_t size;
};

struct connection {
    struct server *server;
    struct port *port;
    struct binding *binding; /* its own end, or NULL for the kernel's choice */
    int fd;                  /* negative while it is closed, or awaits its port */
    bool awaits_port; /* which an earlier connection still has. It takes messages meanwhile. */
    bool is_established, was_ever_established;
    nanos deadline; /* of the wait or the handshake, or while it is closed, of the back-off */
    nanos back_off;
    uint64_t written, acknowledged;
    uint8_t *unwritten;
    size_t unwritten_bytes, unwritten_capacity;
    struct unconfirmed *messages;
    size_t message_count, message_capacity;
};

/* Starts to connect if need be. False while it is backing off. Times are monotonic. */
bool connection_open(struct connection *connection, nanos now);

bool connection_has_room(const struct connection *connection);

/* It sets the packet's `size` to what the message counts as. */
void connection_queue(struct connection *connection, struct packet *packet, struct payload payload);

/* Writes what the kernel will take. */
void connection_flush(struct connection *connection, nanos now);

struct pollfd connection_interest(const struct connection *connection);

/* Acts on what poll() found, and forgets the messages that have been acknowledged. */
void connection_service(struct connection *connection, short events, nanos now);

/* Closes it, and takes back the messages that are not acknowledged. */
void connection_give_up(struct connection *connection);

/* It leaves the counters alone. */
void connection_free(struct connection *connection);
