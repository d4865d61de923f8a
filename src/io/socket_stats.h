/* The counters of socket outputs. measure/stats.c has their rows. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

struct round_trip_stats {
    double min, p50, p99, max;
    json_t *histogram;
};

struct reply_stats {
    uint64_t packets, bytes, overflow;
    struct round_trip_stats *rtt; /* NULL where none was timed */
    bool measured;                /* a group's replies say nothing of loss */
};

struct udp_stats {
    uint64_t rejections;
    struct reply_stats replies;
};

struct backpressure_stats {
    uint64_t stalls;
    double time;
};

/* The time for which a client thread was stalled or never idle: in all, and at a stretch. */
struct behind_stats {
    double time, longest;
};

struct tcp_stats {
    uint64_t connects, reconnects, connect_failures, disconnects, reply_bytes, unmatched_replies;
    struct backpressure_stats backpressure;
    struct behind_stats behind;
    const char *last_error;
};

/* A kind allocates its own, and leaves the rest NULL. */
struct socket_stats {
    struct udp_stats *udp;
    struct tcp_stats *tcp;
};
