/* A source as it was read: immutable, and shared by every worker. */
#pragma once

#include "io/output.h"
#include "net/host/address_set.h"
#include "traffic/dist/whole.h"
#include "traffic/engine/expect.h"
#include "traffic/engine/input_stats.h"
#include "traffic/engine/outcomes.h"
#include "traffic/model/channel.h"
#include "traffic/model/model.h"

#define NO_LIMIT UINT64_MAX

struct source;

enum frames {
    FRAMES_BUILT,    /* from the source's `frame` */
    FRAMES_RECORDED, /* a capture's own */
    FRAMES_NONE,     /* its packets stand for requests */
};

/* What one kind of source does its own way. scenario/source_reader.c has the table of kinds. */
struct source_kind {
    enum frames frames;
    bool is_drawn_once;    /* drawing a copy has effects, so two workers may not both draw it */
    bool needs_one_worker; /* its copies share state */
    bool never_skips;      /* it falls behind instead */

    /* Where the plan alone cannot give its packets: why, and what to compare with instead. */
    const char *why_not_drawn;

    /* All of these are optional, and none runs on a worker. Reading a plan starts nothing. */
    /* Before `start`: each of these lanes will draw it all. `shares_limit` says that the run's
     * limit falls among several copies or sources, whose order the lanes must agree on. */
    void (*spread)(struct source *source, uint32_t lanes, bool shares_limit);
    bool (*start)(struct source *source, struct error *error);
    void (*stop)(struct source *source); /* before its outputs close; perhaps twice */
    bool (*reads)(const struct source *source, const struct stat *file);
    const struct error *(*failure)(const struct source *source); /* of its input, or NULL */
    struct input_stats (*count_input)(const struct source *source);
    void (*describe)(const struct source *source, bool lists_histograms, json_t *report);
    void (*free)(struct source *source);

    /* Where its arrivals are no packets: adds what has become of them so far. */
    void (*count_outcomes)(const struct source *source, struct outcomes *sum);
    void (*restart_peak)(struct source *source); /* where those have one */
    enum arrival_kind arrival_kind;

    /* From any thread: whether some of them are still open, so that it has not ended. */
    bool (*is_busy)(const struct source *source);

    /* Where they are connections: what opens them on one worker. The source owns it. */
    struct dialer *(*make_dialer)(struct source *source, const struct route *route);

    /* Where its `frame` does not have them: the addresses that it connects from, and to. */
    void (*list_addresses)(const struct source *source, struct address_set *clients,
                           struct address_set *servers);
};

struct source {
    const struct source_kind *kind; /* NULL only while it is being read */
    const char *name;
    uint64_t seed;
    uint64_t key; /* from the seed and the name; every random stream comes from it */
    uint32_t count;
    double scale;
    double factor; /* that it starts under, until a rescale replaces it */
    bool starts_paused;
    bool is_staggered;    /* as in `struct birth`; only trials set it */
    bool is_at_top_speed; /* set before its kind's `start` */
    nanos start, duration;
    uint64_t packets; /* of all copies together */

    struct model model;
    const struct profile *profile;  /* or NULL */
    const struct channel *channel;  /* or NULL */
    struct whole_dist size, batch;  /* with `state_sizes`, `size` has only their bounds and mean */
    struct whole_dist *state_sizes; /* or NULL */
    size_t state_size_count;
    bool keeps_payload; /* under a socket's headers, so its sizes' means are of what that sends */
    struct protocol_client *client; /* or NULL */
    struct lease *lease;            /* once it has been launched to bind sockets, or NULL */
    const char *why_count_is_fixed; /* or NULL */
    void *state;                    /* its kind's, or NULL */
    struct frame frame;

    /* What its arrivals hold while they last. All 0 for packets. */
    struct {
        double seconds, bytes; /* each */
        double most;           /* that its addresses and ports allow at once */
        double fixed_bytes;
    } holding;
    struct expectations expect;

    const struct output_spec **outputs; /* the one that its counters follow comes first */
    size_t output_count;
    bool has_server_output; /* the second output has the servers' frames, and the first has the rest
                             */
    bool ends_by_itself;

    json_t *json;
    const char *folder; /* that the paths in `json` start from, or NULL */
    struct arena arena; /* holds all of this, the struct too */
};

void source_stop(struct source *source);
void source_free(struct source *source);

/* False for NULL. */
bool source_uses(const struct source *source, const struct output_spec *spec);

/* Whether a receiver could know its packets: by their stamps, or a replay's as they were sent. */
static inline bool source_is_measurable(const struct source *source)
{
    const struct output_kind *kind = source->output_count > 0 ? source->outputs[0]->kind : NULL;
    return kind && kind->is_network &&
           (source->kind->frames == FRAMES_RECORDED ? output_spec_is_interface(source->outputs[0])
                                                    : source->frame.layout.stamp_bytes > 0);
}

/* How many copies run, and at what pace, under a count and a factor. */
struct load {
    double copies; /* at most, under a profile */
    double pace;
    double population; /* before a profile and rounding */
};

struct load source_load(const struct source *source, uint32_t count, double factor);

static inline struct load source_first_load(const struct source *source)
{
    return source_load(source, source->count, source->factor);
}

struct rate_basis source_rate_basis(const struct source *source);

/* The long-run mean of all copies together. */
double source_packet_rate(const struct source *source, struct load load);

/* Bytes of memory that one copy takes, and that the source takes with this many. */
double source_copy_memory(const struct source *source);
double source_memory(const struct source *source, double copies);

/* How far a run goes, and over how many threads and hosts its ports are shared out. */
struct run_extent {
    nanos duration;
    uint64_t packets;
    unsigned sharers;
};

/* About how many of its arrivals last at once. */
double source_held_at_once(const struct source *source, struct run_extent run);

/* Whether it has the ports and the memory for those. It takes the second off `free_memory`. */
bool source_can_hold(const struct source *source, struct run_extent run, double *free_memory,
                     struct error *error);

/* Whether the load is within the limits, and the memory for `added` more copies is there. */
bool source_load_fits(const struct source *source, struct load load, double added,
                      double free_memory, struct error *error);
