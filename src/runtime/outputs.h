/* A list of open outputs. Entries move whenever changes may run, so find them again by spec. */
#pragma once

#include "measure/run_stats.h"
#include "runtime/workers.h"
#include "scenario/scenario.h"

struct live_output {
    struct output_spec *spec;
    struct output *output;
    size_t users;      /* sources that have not ended */
    size_t launches;   /* of sources that are being prepared for it, so it must stay as it is */
    bool is_temporary; /* it came with a request, and closes after its last user */
    bool is_reopening, is_closing;
    bool failure_told;
    bool is_outgoing; /* the reload at hand replaces or removes it */
    nanos retry_at;
    struct output_counts cleared;
};

struct outputs {
    struct live_output each[LIMIT_OUTPUTS];
    size_t count;
};

/* These give NULL where there is none. One that is closing has no name. */
struct live_output *outputs_find(const struct outputs *outputs, const struct output_spec *spec);
struct live_output *outputs_find_named(const struct outputs *outputs, const char *name);

/* Takes the scenario's outputs and opens them. Those that no source uses open only in a daemon. */
bool outputs_open(struct outputs *opened, struct scenario *scenario,
                  const struct output_settings *settings, struct kept_ports *kept,
                  struct error *error);

/* Whether `outputs` has the room and the names for `added`. */
bool outputs_can_add(const struct outputs *outputs, const struct outputs *added,
                     struct error *error);

/* Closes them all, or keeps them for the next run. No worker may know them. */
void outputs_free(struct outputs *outputs, struct kept_ports *kept);

/* Waits for what they all still hold, once the workers have halted, until this monotonic time. */
void outputs_drain(struct outputs *outputs, nanos latest);
void outputs_close_unused(struct outputs *outputs, struct workers *workers);

/* Or about to be. */
bool outputs_are_closing(const struct outputs *outputs);

/* Logs a failure, and returns true, the first time that it is seen. */
bool live_output_tell_failure(struct live_output *live);
const struct error *outputs_failure(const struct outputs *outputs);
