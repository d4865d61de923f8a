/* The parts of a runtime, for the files that drive them all. Each uses only those before it. */
#pragma once

#include "runtime/health.h"
#include "runtime/hosts.h"
#include "runtime/routes.h"
#include "runtime/runtime.h"
#include "runtime/spread.h"
#include "runtime/state_file.h"

struct runtime {
    struct run_settings settings;
    struct workers workers;
    struct outputs outputs;
    struct ports ports;
    struct hosts hosts;
    struct receiving receiving;
    struct sources sources;

    /* What the scenario or the config says of the whole run. */
    uint64_t seed;
    nanos duration;
    char *directory;
    bool outputs_are_flags;

    size_t launches;        /* under way */
    size_t reports, clears; /* the same; they exclude each other */
    json_t *opening;        /* the names of the outputs that requests are opening, as a set */
    nanos sent_until;       /* where the run then waited for answers; else 0 */
    bool has_finished, warned_of_threads;

    struct {
        config_loader *load;
        void *context;
        json_t *definitions; /* of the config's sources, by name */
        bool is_under_way;
    } reload;

    struct state_file *state; /* or NULL */

    struct event_base *base;
    struct event *tick, *done;
    bool tick_is_waiting; /* for its turn */
    tick_listener *tick_listener;
    void *tick_argument;
};

/* changes.c */

/* Takes the lock, and releases the sources that have ended and the outputs that only they used. */
void change_begin(struct runtime *runtime);
void change_end(struct runtime *runtime);

/* Stops them, and leaves every output open. Returns the wall-clock time. */
nanos change_stop_sources(struct runtime *runtime, struct selection selection);

/* Deals with outputs that have failed or come back, and with a host that forwards test traffic. */
void change_follow_ports(struct runtime *runtime);

/* launch.c */

enum launch_cause {
    LAUNCH_FIRST,
    LAUNCH_REQUEST,
    LAUNCH_RELOAD, /* its sources take over from those that are marked `is_outgoing` */
};

/*
 * Takes the scenario's outputs and sources and starts them all, or leaves everything as it was.
 * `stopped` is for a reload: the caller frees its `sources`.
 */
bool launch(struct runtime *runtime, struct scenario *scenario, enum launch_cause cause, nanos *at,
            struct selection *stopped, struct error *error);

/* Whether a reload may put this output in the place of the open one with its name. */
bool launch_may_replace(const struct runtime *runtime, const struct output_spec *spec,
                        struct error *error);

/* reload.c */

json_t *reload_definitions(const struct scenario *config);

/* The keys of the config's source with this name, or NULL. */
json_t *reload_configured_keys(const struct runtime *runtime, const char *name);

/* dump.c */

/* A live source's keys, with its count, factor and pause as they are now. */
json_t *dump_source(const struct live_source *source);

/* failures.c. Without a state file, these do nothing. */

/* Once the stored sources have started. */
void failures_restore(struct runtime *runtime, struct state_file *state);

/* Both are for those from before the restart. */
void failures_report(const struct runtime *runtime, struct selection selection,
                     struct verdict *verdict);
void failures_forget(struct runtime *runtime, struct selection selection);

/* Finds those that the next save is to keep. Other changes go on meanwhile. */
void failures_review(struct runtime *runtime);
void failures_review_if_due(struct runtime *runtime);

/* save.c. Both need the lock, and the first a state file. */

bool save_state(struct runtime *runtime, struct error *error);
void save_state_if_outdated(struct runtime *runtime);

/* restore.c */

/* The keys that start an entry of `started` again at this Unix time. NULL if its time is up. */
json_t *restore_time_left(const json_t *entry, double now);
