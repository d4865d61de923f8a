/* Moves packets from an engine to its ports by the clock, and copes with being late. It never
 * sleeps. */
#pragma once

#include "measure/send_log.h"
#include "runtime/host_driver.h"
#include "traffic/engine/engine.h"
#include "util/histogram.h"

/* How far the models may run ahead of the clock, and so how soon a command can take effect. */
#define PUMP_LOOKAHEAD (200 * MICROSECOND)

/* Where the time went while the pump was behind. */
enum delay {
    DELAY_DRAWING,
    DELAY_SENDING,
    DELAY_QUEUE,
    DELAY_STALL,
    DELAYS
};

/* What a route's `tally` is the start of, once `keeps_logs` is set. */
struct logged_tally {
    _Alignas(CACHE_LINE) struct tally tally;
    struct send_log *log; /* or NULL */
    uint64_t logged_sent, logged_dropped;
};

struct pump {
    struct engine engine;
    struct sender sender;
    struct host_driver *host; /* once a source opens connections, or it serves; else NULL */
    struct histogram lateness;
    counter delays[DELAYS];
    atomic_bool has_estimated;
    atomic_bool keeps_logs; /* of when each source sends, for a receiver */

    nanos stepped_until; /* the clock at the end of the last step */
    bool is_skipping;
    bool is_held; /* at top speed, until a port has room */
    nanos skipping_since, lag_when_skipping_began, leap_cost;
    struct packet batch[SEND_BATCH];
};

void pump_init(struct pump *pump, struct timebase *time, enum pace pace,
               const struct run_settings *settings);
void pump_free(struct pump *pump);

/* Sends at most one batch, of packets before `fence`. */
void pump_step(struct pump *pump, nanos now, nanos fence);

/* Takes only what has come in, for connections that are open, and sends no arrival. */
void pump_serve(struct pump *pump, nanos now);

/* At top speed, new connections wait for earlier ones. */
bool pump_is_held_back(const struct pump *pump);

static inline bool pump_has_connections(const struct pump *pump)
{
    return pump->host && pump->host->host->open_clients > 0;
}

/* In a job. Its connections are reset when that ends. */
void pump_stop(struct pump *pump, struct stream *stream);
