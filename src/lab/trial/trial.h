/* One measured run, repeated until it can be believed. */
#pragma once

#include "lab/trial/trial_outcomes.h"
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
    LIMIT_TRIAL,    /* it had too few packets to prove anything */
    LIMIT_MAX_CONNECTIONS,
    LIMITS
};

/* A shortfall beyond this is no passing stall, so trying again would not help. */
#define MAX_STALL_SHORTFALL 0.15

/* Fills in a fresh scenario, whose duration is then the trial's. */
typedef bool scenario_maker(void *context, struct scenario *scenario, struct error *error);

struct trial;

/* Sees each run once the limits have judged it, and may overrule them. */
typedef void trial_reviewer(void *context, struct trial *trial);

/* What a series of trials shares. */
struct trials {
    struct main_loop loop;
    struct run_settings settings;
    struct kept_ports ports;
    nanos duration, settle;
    nanos learning_wait;
    scenario_maker *make;
    scenario_maker *learn;          /* the trickle before each trial, or NULL */
    void *context;                  /* of those, and of the three below, which may be NULL */
    bool (*prepare)(void *context); /* before that trickle */
    bool (*act)(void *context);     /* at `action_time` in a trial */
    trial_reviewer *review;
    nanos action_time;
    nanos cut_off;               /* when a trial resets what is still open; or 0 for never */
    const char *between_command; /* or NULL */
    double resolution;
    const char *judged; /* a glob, or NULL for every source */
    const char *clock;
    bool is_both_ways; /* so that rates are logged for each direction */
    uint64_t count;    /* of runs */
    uint64_t number;   /* of the trial at hand, which leaves the warm-ups out */
    bool is_sustained; /* the load is even and must last, so a queue that grows fails a trial */
    json_t *warnings;  /* for the report */
    bool has_warned_of_stalls, has_warned_of_duplicates, has_warned_of_room;
    json_t *caveats; /* of the last trial that passed */
    json_t *flows;   /* with --flows: of the last trial that the device failed, or else the last */
    bool has_device_failed;
    bool has_passed;      /* any trial of the search at hand */
    bool has_only_failed; /* so far, so that it is going down to ever smaller trials */
    nanos last_ended;
    double trials_left; /* an estimate, for the progress line */
    nanos own_length;   /* likewise, of a trial that `duration` does not end; or 0 */
    char label[64];
    struct error error;
};

struct trial {
    bool is_warm_up;
    enum limit limited_by;
    double pps, bps; /* intended, of all sources */
    double offered_pps;
    double offered_share; /* of the intended rate */
    bool has_packets;     /* that a receiver judged */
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
    double lateness; /* the worst, in seconds */

    char cause[160]; /* why it did not pass, where a reviewer says */

    bool was_not_run; /* for want of ports or memory */
    struct trial_outcomes outcomes;
    uint64_t warm_up_failures; /* of the connections of the trickle before it */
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

/* These three warn of a trial that a result rests on, where they have cause. */
void trials_warn_of_last_pass(struct trials *trials);
void trial_warn_of_queue(struct trials *trials, const struct trial *trial);
void trial_warn_of_few_packets(struct trials *trials, const struct trial *trial);

/* Runs the user's command, if there is one. False after an error or a signal. */
bool trials_run_command(struct trials *trials);

json_t *trial_describe(const struct trial *trial);

/* NULL for LIMIT_NONE. */
const char *limit_name(enum limit limit);
