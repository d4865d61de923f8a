/* One measured run, and whether it can be believed. */
#pragma once

#include "runtime/kept_ports.h"
#include "runtime/main_loop.h"
#include "runtime/runtime.h"

/* Why a trial failed, or a search ended. */
enum limit {
    LIMIT_NONE,
    LIMIT_DEVICE,
    LIMIT_GENERATOR,
    LIMIT_RECEIVER,
    LIMIT_MAX_RATE
};

/* What a series of trials shares. */
struct trials {
    struct main_loop loop;
    struct run_settings settings;
    struct kept_ports ports;
    nanos duration, settle;
    double resolution;
    const char *judged; /* a glob, or NULL for every source */
    const char *clock;
    uint64_t count;
    bool has_warned_of_stalls;
    json_t *flows; /* with --flows: of the last trial that the device failed, or else the last */
    bool has_device_failed;
    nanos last_ended;
    double trials_left; /* an estimate, for the progress line */
    char label[64];
    struct error error;
};

struct trial {
    enum limit limited_by;
    double pps, bps; /* intended, of all sources */
    double offered_pps;
    uint64_t sent, received, lost;
    double loss;
    double latency[5]; /* see trial_latency_keys; NaN where nothing arrived */
    double most_lateness;
    bool may_be_own_fault; /* a stall's burst could explain the failure */
};

extern const char *const trial_latency_keys[5];
extern const struct flag trial_flags[];

/* Fills in a fresh scenario, whose duration is then the trial's. */
typedef bool scenario_maker(void *context, struct scenario *scenario, struct error *error);

/* `duration` and `resolution` hold the command's defaults. */
bool trials_open(struct trials *trials, const struct command_line *line);
void trials_close(struct trials *trials);

/* Repeats it where the host, and not the device, may have failed it. False after an error or a
 * signal. */
bool trial_run(struct trials *trials, scenario_maker *make, void *context, struct trial *trial);

/* A run that is not judged, or logged. False after an error or a signal. */
bool trial_rehearse(struct trials *trials, scenario_maker *make, void *context);

json_t *trial_describe(const struct trial *trial);
json_t *limit_name(enum limit limit);
