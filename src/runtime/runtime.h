/*
 * Running sources, their outputs and the workers that drive them. `freshet run` and the daemon are
 * both this. Every function belongs to the control thread, or to a task that has its turn
 * (util/task.h).
 */
#pragma once

#include <event2/event.h>

#include "runtime/sources.h"

struct runtime;

/*
 * Opens the scenario's outputs and starts its sources, which it takes out of the scenario. No
 * existing file is changed unless all else has worked. A run that is no daemon breaks the event
 * loop when it ends.
 */
struct runtime *runtime_create(struct event_base *base, const struct run_settings *settings,
                               struct scenario *scenario, bool outputs_are_flags,
                               struct error *error);

/* Stops every source and drains the outputs. Reports are final after it. */
void runtime_finish(struct runtime *runtime);
bool runtime_is_finishing(const struct runtime *runtime);
void runtime_free(struct runtime *runtime);

/* In its place, where a stuck task may still use the runtime: only restores the cards. */
void runtime_abandon(struct runtime *runtime);

/* NULL picks them all. The caller frees `sources`. */
struct selection runtime_select(struct runtime *runtime, const char *pattern);

/* Each change gives the wall-clock time at which it takes effect. A failed one changes nothing. */

/* `request` holds `sources`, and perhaps `outputs`. `names` is a list that gains the new sources'
 * names. */
bool runtime_start(struct runtime *runtime, json_t *request, json_t *names, nanos *at,
                   struct error *error);
void runtime_stop(struct runtime *runtime, struct selection selection, nanos *at);
bool runtime_pause(struct runtime *runtime, struct selection selection, bool paused, nanos *at,
                   struct error *error);

struct state_file;

/*
 * Brings back what the file holds, and keeps it up to date from then on. The runtime must have been
 * made from a config that state_file_adjust_config() has seen, and must not outlive `state`.
 */
bool runtime_restore(struct runtime *runtime, struct state_file *state, struct error *error);

/* After a change, and before its client is told: returns once the state file, if any, has it. */
bool runtime_keep_change(struct runtime *runtime, struct error *error);

/* Reads the config again. `seed` is for one that gives none. */
typedef bool config_loader(void *context, uint64_t seed, struct scenario *config,
                           struct error *error);
void runtime_set_config_loader(struct runtime *runtime, config_loader *load, void *context);

/* Gives `at`, the `sources` that it started and those that it `stopped`, or NULL. */
json_t *runtime_reload(struct runtime *runtime, struct error *error);

struct rescale {
    enum {
        RESCALE_FACTOR,
        RESCALE_RATE,
        RESCALE_COUNT
    } by;
    double factor;
    struct rate rate;
    uint32_t count;
    nanos over;
};

bool runtime_rescale(struct runtime *runtime, struct selection selection,
                     const struct rescale *rescale, nanos *at, struct error *error);

/* A selection of every source also clears the outputs, the lateness and the receiver. */
bool runtime_clear(struct runtime *runtime, struct selection selection, nanos *at,
                   struct error *error);

struct wait {
    nanos timeout;                       /* or NEVER */
    bool (*is_abandoned)(void *context); /* optional */
    void *context;
};

/* Until the sources have ended, their own files are whole and their last packets are in. */
bool runtime_wait(struct runtime *runtime, struct selection selection, const struct wait *wait,
                  nanos *at, struct error *error);

/* Of the sources that runtime_select() picks; see measure/run_stats.h. Its names are borrowed. */
struct run_stats *runtime_measure(struct runtime *runtime, const char *pattern);

json_t *runtime_report(struct runtime *runtime);

/*
 * The report, with at most this many sources listed, the live ones first. It adds `unlisted`, and
 * `states`, which counts the sources in each.
 */
json_t *runtime_summary(struct runtime *runtime, size_t most_listed);

/* There is one observer at most. NULL removes it. */
void runtime_observe(struct runtime *runtime, state_observer *observer, void *argument);

/* `name`, `state` and `at`, as the observer last heard them. */
json_t *runtime_last_change(const struct runtime *runtime, size_t position);

/* These three are for the socket: their `sources` is ready text, for json_text_write(). */

/* The report as of now. Its totals are those of the selection. */
json_t *runtime_stats(struct runtime *runtime, struct selection selection);

/* Each source's name, state and settings. */
json_t *runtime_list(struct runtime *runtime, struct selection selection);

/* What runs now, as a scenario. */
json_t *runtime_dump(struct runtime *runtime);

struct progress {
    double elapsed, wall_time;
    double fraction; /* of the run, or negative where it has no known end */
    struct totals totals;
    struct totals first_sources[LIMIT_PLOTTED_SOURCES];
};

struct progress runtime_progress(struct runtime *runtime);

/* For outcomes_free(). NULL unless there is such a source, and it makes connections or requests. */
struct outcomes *runtime_outcomes(struct runtime *runtime, size_t source);

/* The reason why an output failed, or NULL. */
const struct error *runtime_failure(const struct runtime *runtime);

/* Why a source that has ended could not read all of its input, or NULL. */
const struct error *runtime_input_failure(const struct runtime *runtime);

/* To a reply, which may be NULL, whose `sources` have just started. Returns it. */
json_t *runtime_add_warnings(const struct runtime *runtime, json_t *reply);
