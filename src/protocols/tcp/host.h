/*
 * One worker's own TCP and UDP, with its clients and its server. It reads no clock and does no I/O:
 * frames and times go in, and frames come out. So it serves ports, captures and tests alike.
 */
#pragma once

#include "io/output.h"
#include "net/host/address_set.h"
#include "protocols/tcp/table.h"
#include "protocols/tcp/wire.h"

#define WIRE_LINK 0 /* the simulated wire; ports follow it */
#define HOST_BUFFER_BYTES (256 << 10)

struct host_link {
    struct route route; /* its port is NULL while there is none */
    uint32_t mtu;
    bool has_clients, serves;
};

struct host_settings {
    unsigned worker, workers; /* a client's port, modulo `workers`, is its worker */
    uint32_t shard, shards;   /* each has its own part of the ports */
    uint32_t most_connections;
    size_t most_extra_bytes; /* as the table's */
    uint64_t secret;
    const struct address_set *kernel_addresses; /* which the server leaves alone; or NULL */

    /* Optional. What is to serve this new connection, or NULL for the usual server. */
    const struct application *(*choose_server)(const struct received_segment *first);

    /* Takes a batch of frames, each with its route. */
    void (*transmit)(void *context, struct packet *packets, size_t count);
    void *context;
};

struct host {
    struct host_settings settings;
    nanos now;
    nanos
        date; /* of time 0, so that one run does not repeat another's numbers; 0 in virtual time */
    nanos stalled;      /* in all, while clients were at work; their timeouts do not count it */
    bool is_backlogged; /* frames are waiting for it, so no window is to grow */

    struct connection_table table;
    struct host_link *links;
    size_t link_count;
    struct wire wire;
    size_t held_bytes;
    uint32_t next_to_evict;

    uint64_t open_clients, resting_clients; /* the second think or hold */
    struct dialer *idle_dialers;            /* that have ended their last since the flush */
    uint64_t departures;                    /* grows when one has been let go */
    nanos last_client_frame;
    struct open_count open_servers;
    struct outcomes served; /* but for its peak */

    size_t packet_count, buffer_used;
    struct packet packets[SEND_BATCH];
    _Alignas(struct recorded) uint8_t buffer[HOST_BUFFER_BYTES];
};

struct host *host_create(const struct host_settings *settings);

/* It sends nothing, and its dialers need not be there any more. */
void host_free(struct host *host);

/* It makes any up to this one, with nothing set. */
struct host_link *host_link(struct host *host, size_t index);

/* Where a frame goes next. A port with clients and a server asks the client's worker first. */
struct steering {
    unsigned worker;
    bool is_for_server;
};

/* Deals with the frame, or else names another worker. The frame may be anything. */
struct steering host_receive(struct host *host, size_t link, struct incoming_frame frame,
                             bool is_for_server);

static inline nanos host_next(const struct host *host)
{
    return nanos_min(connections_next_due(&host->table), wire_next_arrival(&host->wire));
}

/* Those that neither think nor hold. */
static inline uint64_t host_clients_at_work(const struct host *host)
{
    return host->open_clients - host->resting_clients;
}

/* Does a bounded amount of what is due by `now`. */
void host_step(struct host *host);

/* In virtual time: does up to `most` steps before `until`, each at its own time. */
void host_advance(struct host *host, nanos until, size_t most);

/* Hands over the frames that it has made. Only then may a source that has ended be freed. */
void host_flush(struct host *host);

enum reset_scope {
    RESET_STOPPING, /* the clients of the dialers that are */
    RESET_CLIENTS,
    RESET_IDLE_SERVERS, /* after the clients: those that no close has reached */
    RESET_ALL
};

/* Among some slots from this one on. Returns the next, or 0 after the last. */
uint32_t host_reset(struct host *host, uint32_t slot, enum reset_scope scope);

/* The rest is for the protocols' own files. */

static inline short_time host_short_time(const struct host *host, nanos ahead)
{
    short_time time = (short_time)((host->now + ahead) / MICROSECOND);
    return time ? time : 1;
}

/* Wakes it at this time, and later by as long as the host stalls until then. */
static inline void host_time_out_at(const struct host *host, struct connection *connection,
                                    nanos time)
{
    connection->wake_at = time == NEVER ? NEVER : time - host->stalled;
    connection->wakes_later_by_stalls = true;
}

/* The payload is the message's, at the segment's sequence number. */
void host_send(struct host *host, const struct connection *connection,
               const struct segment *segment);

/* After anything has happened to it: sends what it may, and sets its timer or frees it. */
void host_settle(struct host *host, struct connection *connection);

/* Makes room if it must, by ending a connection that has long been idle. NULL without room. */
struct connection *host_add(struct host *host, const struct tuple *tuple, const struct path *path);

/* Whether its pace lets it send so much now, which then counts as sent. */
bool host_may_send(const struct host *host, struct connection *connection, uint32_t bytes);
