/* The runtime's record of one name that a source has had. */
#pragma once

#include "measure/meter.h"
#include "runtime/workers.h"

/* A source on one worker. */
struct part {
    struct stream *stream; /* NULL where the worker has none of the source */
    struct route *routes;
};

void parts_free(struct part *parts, unsigned count);

enum source_state {
    STATE_WAITING,
    STATE_RUNNING,
    STATE_PAUSED,
    STATE_STOPPED,
    STATE_FINISHED,
    STATE_FAILED,
    SOURCE_STATES
};

const char *source_state_name(enum source_state state);

/* It lasts as long as the runtime, because a port may still recall a packet into its tallies. */
struct live_source {
    char *name;
    const struct workers *workers;
    struct logged_tally *tallies; /* one for each worker */
    struct totals baseline;       /* what they held when it started, or was cleared */
    double baseline_lateness;
    struct totals earlier; /* of the name's earlier sources, which count only in the run's totals */
    uint64_t scheduled_before; /* by the tallies, when it started */
    nanos cleared_at;          /* or 0 */
    json_t *cleared_details;   /* or NULL */
    counter *first_numbers;    /* the meter's, since a clear; or NULL */
    size_t first_number_count;
    size_t position;        /* in the runtime's list */
    enum source_state told; /* what the observer last heard */
    nanos told_at;

    struct source *plan; /* NULL, with `parts`, once the source has ended */
    struct part *parts;
    enum source_state ending; /* unless it fails */
    bool input_failed;
    json_t *details;         /* what its kind last reported, or NULL */
    uint64_t *numbered;      /* each flow's packets once it has ended, or NULL */
    struct flow_span *spans; /* beside those, for a replay */
    size_t numbered_flows;
    struct send_log *log; /* NULL without a receiver */
    nanos ran_until;      /* as `ended`, but the runtime may notice an end late */
    nanos paused_at, paused_for;
    double seconds_run; /* once it has ended */
    struct drop_marks drops;
    bool has_settled; /* its last packets have been waited for */

    bool has_outcomes;
    enum arrival_kind arrival_kind;    /* if so */
    struct outcomes *outcomes;         /* once it has ended, or NULL */
    struct outcomes *cleared_outcomes; /* or NULL */

    const char *model;
    enum frames frames;
    uint32_t stamp_source;
    uint32_t count, copies_made;
    double factor;
    struct load load;
    bool paused, is_delayed, is_on_network, is_measured, lists_histograms;
    bool is_configured; /* and not started by a client */
    bool is_restored;   /* with a client's changes, from the state file */
    bool is_continued;  /* from before the daemon restarted */
    bool is_outgoing;   /* the reload at hand replaces or removes it */
    bool is_elsewhere;  /* other shards have all of its copies */
    struct expectations expect;
    nanos ended;
    nanos start;
    nanos run_duration; /* of the scenario that it came in, or NEVER */
};

struct live_source *live_source_create(const char *name, const struct workers *workers);
void live_source_free(struct live_source *source);

/* For a name that is used again. */
void source_count_afresh(struct live_source *source);

/* Its start, or else its last clear. */
static inline nanos source_counted_from(const struct live_source *source)
{
    return nanos_max(source->start, source->cleared_at);
}

/* Once the workers have paused or resumed it, at that time. */
void source_note_pause(struct live_source *source, nanos at);
nanos source_time_paused(const struct live_source *source, nanos now);

/* The time for which it has been sending, without its pauses. */
double source_seconds_run(const struct live_source *source);

/* It has ended with nothing sent since a clear, so its limits have nothing to judge. */
bool source_ended_before_clear(const struct live_source *source);

/* Since it started, whatever was cleared. */
uint64_t source_scheduled(const struct live_source *source);

/* It is live while it is sending or busy. */
bool source_is_live(const struct live_source *source);
bool source_is_sending(const struct live_source *source);

/* Whether it awaits answers. Once it is stopped, its kind's `stop` gives those up. */
bool source_is_busy(const struct live_source *source);

/* False where other shards have all of its copies. */
bool source_has_streams(const struct live_source *source);
struct totals source_totals(const struct live_source *source);

/* In seconds, summed over its packets. */
double source_lateness(const struct live_source *source);

/* Why it could not read all of its input, or NULL. It must still have its plan. */
const struct error *source_input_failure(const struct live_source *source);

/* Empty once it has ended. */
json_t *source_output_names(const struct live_source *source);

/* Adds what its kind has to say. */
void source_add_details(const struct live_source *source, json_t *report);
void source_clear_details(struct live_source *source);

/* The sources that a name or a glob picks, in the order in which they first started. */
struct selection {
    struct live_source **sources;
    size_t count;
    bool is_whole_run; /* no name narrowed it */
};

json_t *selection_names(struct selection selection);
