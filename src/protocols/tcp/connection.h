/*
 * One end of a TCP connection, or of an exchange of UDP datagrams. It has no send buffer: its
 * application writes any part of the message at hand when asked. A million are to fit in 200 MB.
 */
#pragma once

#include "protocols/tcp/segment.h"
#include "traffic/engine/outcomes.h"

struct connection;
struct host;

/* What runs on a connection. It acts by the functions below, which take effect when it returns. */
struct application {
    void (*opened)(struct host *host, struct connection *connection);

    /* Returns how many it takes. The rest are offered again once more has been acknowledged. */
    uint32_t (*receive)(struct host *host, struct connection *connection, const uint8_t *bytes,
                        uint32_t length);
    void (*acknowledged)(struct host *host, struct connection *connection);
    void (*peer_closed)(struct host *host, struct connection *connection);
    void (*wake)(struct host *host, struct connection *connection); /* at `wake_at` */

    /* Exactly once. `failure` says how. */
    void (*ended)(struct host *host, struct connection *connection);

    /* This part of the message. */
    void (*write)(const struct connection *connection, uint32_t offset, uint32_t length,
                  uint8_t *out);
};

/* What many connections have in common, so that each need not hold it. */
struct path {
    const struct application *application;
    struct envelope envelope;
    uint16_t link; /* the host's */
    uint32_t users;
};

/* What few connections need, or need for long. */
struct connection_extra {
    struct held_segment *held, *last_held; /* that cannot be delivered yet, in order */
    uint32_t held_count;
    uint32_t pace; /* bytes a second, or 0 */
    nanos paced_until;
    nanos round_trip; /* on the simulated wire */
    void *reader;     /* the application's, from malloc(), or NULL */
};

enum tcp_state {
    TCP_STATE_FREE,
    TCP_STATE_SYN_SENT,
    TCP_STATE_SYN_RECEIVED,
    TCP_STATE_OPEN, /* until both FINs are through; `closes` and `has_peer_closed` say how far */
    TCP_STATE_TIME_WAIT,
    TCP_STATE_RESETTING,
    TCP_STATE_CLOSED
};

/* Microseconds, which wrap. 0 is never. */
typedef uint32_t short_time;

struct connection {
    struct tuple tuple;
    uint16_t mss;
    uint32_t slot, next_in_bucket;
    struct path *path;
    struct dialer *dialer;          /* of a client; else NULL */
    struct connection_extra *extra; /* or NULL */

    /* RFC 9293's SND.UNA, SND.NXT and RCV.NXT. A FIN has the number `message_end`. */
    uint32_t unacknowledged, next, highest_sent, message_end, expected;
    uint32_t peer_window, congestion_window, slow_start_threshold, recovery_end;
    uint32_t smoothed_rtt, rtt_variation;
    union {
        uint32_t timed_sequence;
        short_time idle_since; /* while nothing is in flight */
    };
    short_time timed_at, retransmit_at, ack_at;
    uint32_t message_bytes;
    uint8_t state, peer_scale, backoffs, failure;
    bool closes : 1, has_peer_closed : 1, closed_first : 1, is_recovering : 1, owes_ack : 1;
    unsigned extra_blocks : 2;      /* that it has been charged for */
    bool wakes_later_by_stalls : 1; /* so `wake_at` leaves the host's `stalled` out */
    unsigned duplicate_acks : 2, silence_stage : 3;

    /* The application's. */
    uint8_t phase, style;
    uint32_t asked, awaited, exchanges, key;
    nanos wake_at, began;
};

static inline bool sequence_before(uint32_t a, uint32_t b)
{
    return (int32_t)(a - b) < 0;
}

static inline bool connection_is_udp(const struct connection *connection)
{
    return connection->tuple.protocol == IPPROTO_UDP;
}

static inline bool connection_has_sent_all(const struct connection *connection)
{
    return !sequence_before(connection->unacknowledged, connection->message_end);
}

static inline void connection_wake_at(struct connection *connection, nanos time)
{
    connection->wake_at = time;
    connection->wakes_later_by_stalls = false;
}

/* Once it has sent all of the last one. */
static inline void connection_send(struct connection *connection, uint32_t bytes)
{
    connection->message_end += bytes;
    connection->message_bytes = bytes;
}

/* After the message at hand. */
static inline void connection_close(struct connection *connection)
{
    connection->closed_first |= !connection->closes && !connection->has_peer_closed;
    connection->closes = true;
}

/* The first cause is kept. */
static inline void connection_fail(struct connection *connection, enum failure cause)
{
    connection->failure = connection->failure ? connection->failure : (uint8_t)cause;
}

static inline void connection_reset(struct connection *connection, enum failure cause)
{
    connection_fail(connection, cause);
    connection->state =
        connection->state == TCP_STATE_SYN_SENT ? TCP_STATE_CLOSED : TCP_STATE_RESETTING;
}

/* It makes one if need be. */
struct connection_extra *connection_extra(struct connection *connection);
