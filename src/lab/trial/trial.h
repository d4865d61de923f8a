/* One measured run, and whether it can be believed. */
#pragma once

#include "measure/verdict.h"
#include "report/report.h"
#include "runtime/kept_ports.h"
#include "runtime/main_loop.h"
#include "runtime/runtime.h"

/* Why a trial failed, or a search ended. */
enum limit {
    LIMIT_NONE,
    LIMIT_DEVICE,
    LIMIT_GENERATOR,
    LIMIT_RECEIVER,
    LIMIT_MAX_RATE,
    LIMIT_MIN_RATE, /* the load itself was below a rate that must arrive */
    LIMIT_TRIAL     /* it had too few packets to prove anything */
};

/* Fills in a fresh scenario, whose duration is then the trial's. */
typedef bool scenario_maker(void *context, struct scenario *scenario, struct error *error);

/* What a series of trials shares. */
struct trials {
    struct main_loop loop;
    struct run_settings settings;
    struct kept_ports ports;
    nanos duration, settle;
    nanos learning_wait;
    scenario_maker *make;
    scenario_maker *learn; /* the trickle before each trial, or NULL */
    void *context;         /* of both */
    double resolution;
    const char *judged; /* a glob, or NULL for every source */
    const char *clock;
    bool is_both_ways; /* so that rates are logged for each direction */
    uint64_t count;    /* of runs */
    uint64_t number;   /* of the trial at hand, which leaves the warm-ups out */
    bool is_sustained; /* the load is even and must last, so a queue that grows fails a trial */
    json_t *warnings;  /* for the report */
    bool has_warned_of_stalls, has_warned_of_duplicates;
    json_t *flows; /* with --flows: of the last trial that the device failed, or else the last */
    bool has_device_failed;
    bool has_passed;      /* any trial of the search at hand */
    bool has_only_failed; /* so far, so that it is going down to ever smaller trials */
    nanos last_ended;
    double trials_left; /* an estimate, for the progress line */
    char label[64];
    struct error error;
};

struct trial {
    bool is_warm_up;
    enum limit limited_by;
    double pps, bps; /* intended, of all sources */
    double offered_pps;
    double offered_share; /* of the intended rate */
    uint64_t sent, received, lost;
    uint64_t duplicates, reordered, gaps;
    bool is_silent[2]; /* nothing arrived of the first source, or of the second */
    double loss;       /* NaN where the receiver's own drops hide it */
    struct time_stats latency;
    bool may_be_own_fault; /* a stall's burst could explain the failure */
    double queued;         /* see short_trial_queued() */
    bool is_failed_by_queue;
    double evidence; /* see short_trial_evidence(); of all the runs that it took */
    nanos duration;  /* likewise */
};

bool trials_open(struct trials *trials);
void trials_close(struct trials *trials);

/* Repeats it where the host, and not the device, may have failed it. False after an error or a
 * signal. */
bool trial_run(struct trials *trials, struct trial *trial);

/* A run that is not judged, or logged. False after an error or a signal. */
bool trial_warm_up(struct trials *trials, scenario_maker *make, struct trial *trial);

/* Logs it, and keeps it for the report. */
void trials_warn(struct trials *trials, const char *format, ...) PRINTF_LIKE(2, 3);

/* These two warn of a trial that a result rests on, where they have cause. */
void trial_warn_of_queue(struct trials *trials, const struct trial *trial);
void trial_warn_of_few_packets(struct trials *trials, const struct trial *trial);

json_t *trial_describe(const struct trial *trial);

/* NULL for LIMIT_NONE. */
const char *limit_name(enum limit limit);
