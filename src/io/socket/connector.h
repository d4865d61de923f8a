/*
 * Makes one output's sockets, from as much of a source's address and port as can be bound. Workers
 * may not wait for the log, so it keeps their warnings for the control thread.
 */
#pragma once

#include <pthread.h>

#include "io/endpoint.h"
#include "io/socket/lease.h"

#define CONNECTOR_WARNINGS 100

/* The packet keys that ask for a bound socket. */
enum {
    BIND_SRC = 1,
    BIND_SRC_PORT = 2
};

/* A socket's own end. Members that `keys` does not name are 0. */
struct local_end {
    struct address address;
    uint16_t port;
    uint16_t slot; /* which of the sockets of that address, where the kernel picks the ports */
    unsigned keys;
};

/* The keys that could not be bound, and the errno that says why. */
struct unbound {
    unsigned keys;
    int reason;
};

struct connector {
    struct socket_address remote;
    int type;  /* SOCK_DGRAM or SOCK_STREAM */
    int scope; /* of a link-local source address: the link that leads to `remote` */
    char *target;

    pthread_mutex_t lock;
    char *warnings[CONNECTOR_WARNINGS];
    size_t warning_count;
};

struct output_spec;

/* It looks up the output's host. Whether or not that works, the connector is to be freed. */
bool connector_init(struct connector *connector, const struct output_spec *spec,
                    struct error *error);
void connector_free(struct connector *connector);

/* Its `slot` is 0. */
struct local_end local_end_without(const struct local_end *local, unsigned keys);

/* What the host refuses to bind. It sends nothing. */
struct unbound connector_probe(const struct connector *connector, const struct local_end *local);

/*
 * A socket that is connected, or for TCP connecting. Negative, with errno set, after an error.
 * EBUSY means that another connection has these addresses and ports.
 */
int connector_open(const struct connector *connector, const struct local_end *local);

/* The same, but it leaves out what cannot reach the host. With `may_wait`, EBUSY stays an error. */
int connector_open_nearest(const struct connector *connector, const struct local_end *local,
                           bool may_wait, struct unbound *unbound);

/* Lets a source ask for the port that the kernel happened to give this socket. */
void socket_share_port(int fd);

/* Whether it is connected to itself, as it can be when nobody listens on a local port. */
bool socket_is_looped(int fd);

/* From any thread: notes a warning, once for each source and key. */
void connector_warn(struct connector *connector, struct lease *lease, unsigned keys,
                    const char *format, ...) PRINTF_LIKE(4, 5);
void connector_warn_unbound(struct connector *connector, struct lease *lease,
                            const struct local_end *local, struct unbound unbound);

/* On the control thread. */
void connector_log_warnings(struct connector *connector);
