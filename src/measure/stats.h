/* The statistics of a run. Times are seconds, and a double that was not measured is NAN. */
#pragma once

#include <math.h>

#include "io/socket_stats.h"
#include "io/tally.h"
#include "measure/statistic.h"
#include "traffic/engine/outcomes.h"

struct time_stats {
    double min, mean, p50, p99, max;
    json_t *histogram;
};

#define NO_TIMES ((struct time_stats){NAN, NAN, NAN, NAN, NAN, NULL})

struct burst_stats {
    uint64_t count, longest;
    double mean;
};

struct outage_stats {
    double start, duration;
};

struct port_stats {
    json_t *name;
    uint64_t packets, bytes;
    double drops;
};

struct interval_stats {
    double time, pps, bps, lost, loss;
    uint64_t packets;
    json_t *latency;
};

/* What arrived of one flow, of one source or of all. */
struct received_stats {
    const char *name;
    uint64_t id, packets, duplicates, reordered;
    double lost, loss, jitter, jitter_max;
    struct burst_stats loss_bursts;
    struct time_stats latency;

    /* Only of a flow. */
    uint64_t copy;
    double last_dscp;

    /* Not of a flow. */
    uint64_t bytes, flow_count, excused, link_down, unmeasured, ambiguous;
    double pps, bps, longest_outage, possible_outage, mos;
    double rate_margin;   /* in no report: the share by which a true rate may exceed those */
    uint64_t inexcusable; /* in no report: the lost that the receiver cannot have dropped */
    LIST_OF(struct outage_stats) outages;
    json_t *dscp;
    nanos first_arrival, last_arrival; /* not reported: of a source, or 0 */
    double backlog; /* not reported: the time for which a queue emptied after the sender ended */

    /* Only of all. measure/flow_list.h reads `flows`. */
    uint64_t foreign, cut, incomplete, untracked, capture_drops;
    const char *clock;
    LIST_OF(struct port_stats) ports;
    LIST_OF(struct received_stats) sources;
    LIST_OF(struct interval_stats) intervals; /* also of a source that is plotted */
    json_t *flows;
};

struct sent_stats {
    uint64_t scheduled, packets, bytes, dropped, skipped, impaired;
};

struct lateness_stats {
    double mean, total;
};

struct percentile_stats {
    double p50, p90, p99, p999, max;
    json_t *histogram;
};

/* Of connections, or of requests. Each has only some of these. */
struct outcome_stats {
    uint64_t attempted, established, answered, completed, failed, failures[FAILURES];
    uint64_t open, overdue, peak_open, retransmissions, own_drops, request_bytes, response_bytes;
    double goodput;
    struct percentile_stats connect_time, response_time;
    json_t *status;
};

struct source_stats {
    const char *name, *state, *model;
    uint64_t count;
    double factor;
    struct sent_stats sent;
    double elapsed, pps, bps; /* over the time that it has run */
    struct lateness_stats lateness;
    struct outcome_stats *outcomes[ARRIVAL_KINDS]; /* at most one is not NULL */
    json_t *details;                               /* of its own kind */
};

struct output_stats {
    const char *name, *kind, *state;
    uint64_t packets, bytes, dropped, drops[REFUSALS];
    json_t *target, *error;
    struct socket_stats socket;
    json_t *details; /* of its own kind */
};

struct check {
    json_t *name;
    const char *metric, *unit;
    const char *limited_by; /* where that is not the device */
    double limit, value;
    bool passed;
};

struct verdict {
    bool passed;
    const char *outcome;
    LIST_OF(struct check) checks;
    size_t capacity;
};

struct run_stats {
    uint64_t seed, unusable;
    const char *clock, *bottleneck;
    double elapsed, wall_time, pps, bps;
    json_t *shard; /* an object that holds it, or is empty */
    struct sent_stats sent;
    struct time_stats lateness;
    bool skipped_is_estimate;
    LIST_OF(struct output_stats) outputs;
    LIST_OF(struct source_stats) sources;
    struct outcome_stats *outcomes[ARRIVAL_KINDS]; /* of all sources; NULL where there are none */
    struct received_stats *received;               /* NULL without a receiver */
    struct outcome_stats *served;                  /* NULL without a server */
    struct verdict *verdict;
    json_t *states; /* these two are for metrics */
    double unlisted;
    double without_receiver; /* in a sum of runs */
    uint64_t unchecked;      /* a daemon's sources with limits that it has no receiver for */

    /* Of Freshet's own TCP, and in no report. */
    double own_backlog; /* the time for which more frames were waiting than it could take */
    double own_stall;   /* the most by which a timer was late */

    struct behind_stats client_behind; /* of the worst output, which reports it */
};

#define BOTTLENECK_CLIENT "client"

static inline bool run_has_outcomes(const struct run_stats *run)
{
    return run->outcomes[ARRIVAL_CONNECTION] || run->outcomes[ARRIVAL_REQUEST];
}

/* The tables for those structs. */
extern const struct statistic time_rows[], outage_rows[], flow_rows[], received_source_rows[],
    received_rows[], port_rows[], setting_rows[], input_rows[], source_rows[], drop_rows[],
    output_rows[], verdict_rows[], run_rows[], failure_rows[], connection_rows[], served_rows[],
    request_rows[];
