/* What became of a trial's connections and requests, both kinds together. */
#pragma once

#include "measure/stats.h"

struct trial_outcomes {
    const char *kind;      /* "connections" or "requests"; NULL where there are none */
    const char *rate_unit; /* of the trial's arrivals */
    uint64_t attempted, established, completed, failed, failures[FAILURES];
    uint64_t peak_open, retransmissions;
    uint64_t bytes; /* of payload, both ways */
    double seconds; /* from the start until the last had ended */
    struct percentile_stats connect_time, response_time;

    /* Where Freshet itself fell short. */
    uint64_t own_failures; /* for want of ports or memory, at either end */
    uint64_t unsent_frames, own_drops;
    double own_backlog, own_stall; /* as in a run's statistics */
    struct behind_stats client_behind;
};

/* With NULL, there are none. */
struct trial_outcomes trial_outcomes_of(const struct run_stats *judged,
                                        const struct run_stats *whole);

/* Whether Freshet was behind with its frames for so long that the device cannot be blamed. */
bool trial_outcomes_were_backlogged(const struct trial_outcomes *outcomes);

/* Whether the client threads' delays could be why that check on requests failed. */
bool trial_outcomes_client_explains(const struct trial_outcomes *outcomes,
                                    const struct check *check);

/* The members that a trial has for them in a report. */
json_t *trial_outcomes_describe(const struct trial_outcomes *outcomes);
