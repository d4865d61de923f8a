/* The runtime's own records. */
#pragma once

#include "measure/receive/receiver.h"
#include "runtime/health.h"
#include "runtime/ports.h"
#include "runtime/runtime.h"
#include "runtime/worker.h"

struct live_output {
    struct output_spec *spec;
    struct output *output;
    size_t users;      /* sources that have not ended */
    bool is_temporary; /* it came with a request, and closes after its last user */
    bool failure_told;
    bool is_kept; /* by the reload at hand */
    nanos retry_at;
};

/* A source on one worker. */
struct part {
    struct stream *stream; /* NULL where the worker has none of the source */
    struct route *routes;
    struct copies *more; /* on their way to the worker */
};

enum source_state {
    STATE_WAITING,
    STATE_RUNNING,
    STATE_PAUSED,
    STATE_STOPPED,
    STATE_FINISHED,
    STATE_FAILED
};

/* It lasts as long as the runtime, because a port may still recall a packet into its tallies. */
struct live_source {
    char *name;
    struct logged_tally *tallies; /* one for each worker */
    struct totals earlier;        /* what they held when the name was used again */
    double earlier_lateness;
    size_t position;        /* in the runtime's list */
    enum source_state told; /* what the observer last heard */
    nanos told_at;

    struct source *plan; /* NULL, with `parts`, once the source has ended */
    struct part *parts;
    enum source_state ending;
    json_t *details;      /* what its feed last reported, or NULL */
    uint64_t *numbered;   /* each copy's packets once it has ended, or NULL */
    struct send_log *log; /* NULL without a receiver */
    nanos ran_until;      /* as `ended`, but the runtime may notice an end late */
    nanos paused_at, paused_for;

    const char *model;
    uint32_t stamp_source;
    uint32_t count, copies_made;
    double factor;
    struct load load;
    bool paused, is_delayed, has_feed, is_on_network, is_measured, lists_histograms;
    bool is_configured; /* and not started by a client */
    bool is_outgoing;   /* the reload at hand replaces or removes it */
    bool is_elsewhere;  /* other shards have all of its copies */
    struct expectations expect;
    nanos ended;
    nanos start;
    nanos run_duration; /* of the scenario that it came in, or NEVER */
};

struct runtime {
    struct run_settings settings;
    enum pace pace;
    uint64_t seed;
    nanos duration, epoch;
    char *directory;

    struct worker *workers[LIMIT_THREADS];
    unsigned worker_count;
    bool is_running, has_unsettled_states;
    nanos zero, zero_date; /* time 0, by the monotonic clock and in the files */
    nanos wall_offset;     /* as the workers have it */
    nanos ended;           /* on the run's real clock, or NEVER */
    uint64_t departures_seen;
    struct error input_failure;
    struct receiver *receiver; /* or NULL */
    json_t *receive;
    nanos first_start; /* of the sources whose names have been used again */
    bool has_retired;

    config_loader *load_config;
    void *loader_context;
    json_t *definitions; /* of the config's sources, by name */

    struct live_output outputs[LIMIT_OUTPUTS];
    size_t output_count;
    bool outputs_are_flags;

    struct live_source **sources;
    size_t source_count, source_capacity, live_count;
    json_t *positions; /* in `sources`, by name */
    uint64_t started_count;
    uint8_t *stamps_used; /* a bit for each source id */
    uint32_t stamps_used_count;

    state_observer *observer; /* or NULL */
    void *observer_argument;

    struct event_base *base;
    struct event *tick, *done;
    tick_listener *tick_listener;
    void *tick_argument;
    int done_fd;
};

/* runtime.c */

nanos runtime_now(const struct runtime *runtime);

/* Runs a job on every worker at one instant, and returns that instant on the run's clock. */
nanos runtime_call(struct runtime *runtime, worker_job *job, void *argument);

nanos runtime_date(const struct runtime *runtime, nanos time);

/* Releases the sources that have ended, and the outputs that only they used. */
void runtime_reap(struct runtime *runtime);

/* launch.c */

/* Takes the scenario's outputs and sources and starts them all, or leaves everything as it was. */
bool runtime_launch(struct runtime *runtime, struct scenario *scenario, bool is_request, nanos *at,
                    struct error *error);

/* The same for a config, whose sources take over from `outgoing`, which are marked as such. */
bool runtime_replace(struct runtime *runtime, struct scenario *config, struct selection outgoing,
                     nanos *at, struct error *error);

/* changes.c */

/* Stops them, and leaves every output open. Returns the wall-clock time. */
nanos runtime_end_sources(struct runtime *runtime, struct selection selection);

/* reload.c */

json_t *reload_definitions(const struct scenario *config);

/* reopen.c */

bool outputs_reopen(struct runtime *runtime, struct live_output *live, struct error *error);

/* Reopens the outputs and receivers whose interfaces have been made again. */
void outputs_revive(struct runtime *runtime);

/* observer.c */

void observer_introduce(struct runtime *runtime, struct live_source *source, nanos at);

/* Tells of the source's state, if that has changed. */
void observer_check(struct runtime *runtime, struct live_source *source);

/* Looks for the changes that time or a failed output brings. */
void observer_tick(struct runtime *runtime);

/* outputs.c */

struct live_output *outputs_find(struct runtime *runtime, const struct output_spec *spec);
bool outputs_open(struct runtime *runtime, struct scenario *scenario, bool is_request,
                  struct error *error);

/* Closes those from `first` on, which no worker knows yet. */
void outputs_abandon(struct runtime *runtime, size_t first);
void outputs_close_unused(struct runtime *runtime);
void outputs_watch(struct runtime *runtime);

/* receiving.c. Each does nothing where there is no receiver. */

/* Before the workers have its streams, and then once they do. */
void receiving_prepare(struct runtime *runtime, struct live_source *source);
void receiving_begin(struct runtime *runtime, struct live_source *source);

/* Once the workers have paused or resumed it. */
void receiving_note_pause(const struct runtime *runtime, struct live_source *source);

/* Once the workers have let go of its streams. */
void receiving_note_end(const struct runtime *runtime, struct live_source *source);

/* Before its name is used again. */
void receiving_retire(struct runtime *runtime, struct live_source *source);

/* Waits for the last packets. */
void receiving_finish(struct runtime *runtime);

/* Adds `received` and `verdict`. */
void receiving_report(struct runtime *runtime, struct selection selection, struct run_stats *run);

/* sources.c */

struct live_source *sources_find(const struct runtime *runtime, const char *name);

/* The record for this name, which is new or has ended. */
struct live_source *sources_claim(struct runtime *runtime, const char *name);
uint32_t sources_take_stamp(struct runtime *runtime, uint64_t key);
enum source_state source_state(const struct runtime *runtime, const struct live_source *source);
const char *source_state_name(enum source_state state);
bool source_is_live(const struct runtime *runtime, const struct live_source *source);
struct totals source_totals(const struct runtime *runtime, const struct live_source *source);

/* In seconds, summed over its packets. */
double source_lateness(const struct runtime *runtime, const struct live_source *source);

/* Adds what a feed has to say. */
void source_add_details(const struct live_source *source, json_t *report);

/* Frees what it needed to run. No worker may still hold it. */
void source_release(struct runtime *runtime, struct live_source *source, enum source_state ending);
void parts_free(struct part *parts, unsigned count);
void sources_free(struct runtime *runtime);
