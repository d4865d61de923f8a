/* The clients of a `connection` source: each connects, makes its exchanges, holds and closes. */
#pragma once

#include "protocols/tcp/host.h"
#include "traffic/dist/dist.h"

enum connection_protocol {
    PROTOCOL_TCP,
    PROTOCOL_HTTP,
    PROTOCOL_UDP
};

/* Closes at a rate of their own, in place of `hold`. Workers fill in the counters. */
struct close_schedule {
    nanos start; /* on the run's clock */
    double rate;
    counter turns_taken, last_close, worst_lateness;
};

/* What a source's connections do. */
struct connection_plan {
    /* Optional, for a source that sets its connections up itself, with dialer_add(). */
    void (*open)(struct host *host, struct dialer *dialer, const struct packet *arrival);
    const struct application *application;
    int protocol;
    struct dist exchanges, request, response, think, hold, pace, rtt;
    bool together;
    int closes_by_reset;
    nanos timeout;
    uint64_t mss; /* or 0 */
    const char *path, *host;
    uint32_t first_port, last_port;
    bool names_ports; /* so they are used from the first on */

    /* Only trials set these. */
    uint32_t last_delay; /* milliseconds for which the server holds the last response back */
    struct close_schedule *closes;
    bool has_own_server; /* so any other response than the one asked for is the device's own */
};

/* Opens one source's connections on one worker. */
struct dialer {
    const struct connection_plan *plan;
    uint64_t key;
    struct open_count *all_open;
    const struct route *route; /* for its frame, its next hop and its tally */
    const struct route *copy;  /* to the files that get the frames both ways, or NULL */
    struct route file;         /* where `route` itself is a file's */
    uint16_t link;

    uint64_t open;
    uint32_t next_port;  /* among the worker's, from 1; 0 before the first */
    nanos is_full_until; /* after all ports were found in use */
    bool is_stopping, is_listed;
    atomic_bool is_busy; /* while this is set, the worker may touch the source */
    struct dialer *next, *next_idle;
    struct outcomes outcomes;
};

/* One source's, on all of its workers. Zeroed, it has none. */
struct dialers {
    struct dialer *first;
    struct open_count open;
};

extern const struct application client_application;

/* For a source's kind. */
struct dialer *dialers_add(struct dialers *dialers, const struct connection_plan *plan,
                           uint64_t key, const struct route *route);
bool dialers_are_busy(const struct dialers *dialers);
void dialers_count(const struct dialers *dialers, struct outcomes *sum);
void dialers_free(struct dialers *dialers);

/* The route must outlive its connections. Its `link` starts as the simulated wire. */
struct dialer *dialer_create(const struct connection_plan *plan, uint64_t key,
                             const struct route *route, struct open_count *all_open);

/* Opens the connection that this arrival stands for, at the host's time. */
void dialer_open(struct host *host, struct dialer *dialer, const struct packet *arrival);

/* Counts an attempt, and gives it a port: the tuple's, if that is not 0 and can be had. It returns
 * NULL if that has failed. */
struct connection *dialer_add(struct host *host, struct dialer *dialer, struct tuple *tuple,
                              const struct path *path);

/* For an application's `ended`: counts the connection by its failure. */
void dialer_count_end(struct host *host, const struct connection *connection);

/* For the host, once no frame of it waits. Returns whether it is still idle. */
bool dialer_let_go(struct dialer *dialer);
