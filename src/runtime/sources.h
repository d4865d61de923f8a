/* Every source that has started, by name, and the changes of their states. */
#pragma once

#include "runtime/outputs.h"
#include "runtime/receiving.h"
#include "runtime/source_outcomes.h"

/* Hears of each change of a source's state, and must change nothing. Positions last for ever. */
typedef void state_observer(void *argument, size_t position);

struct sources {
    struct workers *workers;
    struct outputs *outputs;
    struct receiving *receiving;
    struct earlier_outcomes earlier_outcomes;

    struct live_source **each;
    size_t count, capacity, live_count;
    json_t *positions; /* in `each`, by name */
    uint64_t started_count, departures_seen;
    bool awaits_answers;  /* for a source whose streams have departed */
    uint8_t *stamps_used; /* a bit for each source id */
    uint32_t stamps_used_count;
    struct error input_failure; /* of one that has ended; a daemon logs it instead */
    bool is_daemon;

    /* What ended sources needed to run. It is kept for as long as a rescale may be reading it. */
    struct ended_source {
        struct source *plan;
        struct part *parts;
    } * ended;
    size_t ended_count, ended_capacity, readers;

    state_observer *observer; /* or NULL */
    void *observer_argument;
    bool has_unsettled_states;

    /* Those whose end the observer is to hear of once their files are whole. */
    struct live_source **untold;
    size_t untold_count, untold_capacity;
};

void sources_free(struct sources *sources);

struct live_source *sources_find(const struct sources *sources, const char *name);

/* NULL picks them all. The caller frees the selection's `sources`. */
struct selection sources_select(const struct sources *sources, const char *pattern);

/* Those with a plan for which this holds. */
typedef bool source_test(const struct sources *sources, const struct live_source *source);
struct selection sources_select_if(const struct sources *sources, source_test *test);

/* Takes a new record, and gives the one for its name: itself, or that of a source that has ended.
 */
struct live_source *sources_claim(struct sources *sources, struct live_source *blank);
uint32_t sources_take_stamp(struct sources *sources, uint64_t key);

enum source_state sources_state(const struct sources *sources, const struct live_source *source);

/* Takes its plan and parts away. No worker may still hold it. */
void sources_release(struct sources *sources, struct live_source *source);

/* Releases those that have ended by themselves. */
void sources_reap(struct sources *sources);

/* Closes the outputs that came with requests, and that no source uses any more. */
void sources_close_outputs(struct sources *sources);

/* Frees the plans and parts of those that were released. */
void sources_free_ended(struct sources *sources);

/* There is one observer at most. NULL removes it. */
void sources_observe(struct sources *sources, state_observer *observer, void *argument);
void sources_tell_start(struct sources *sources, struct live_source *source, nanos at);

/* Tells of the source's state, if that has changed. */
void sources_tell_change(struct sources *sources, struct live_source *source);

/* Looks for the changes that time or a failed output brings. */
void sources_watch(struct sources *sources);
