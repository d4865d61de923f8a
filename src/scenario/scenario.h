/* From a scenario's JSON to an immutable plan. Reading resolves no name and opens no output. */
#pragma once

#include "scenario/daemon_config.h"
#include "scenario/serving.h"
#include "traffic/engine/source.h"

#define SCENARIO_VERSION 1

struct scenario {
    uint64_t seed;
    bool seed_is_drawn;
    nanos duration; /* or NEVER */
    nanos epoch;

    /* Whoever takes one of these over sets its entry to NULL. */
    struct output_spec **outputs;
    struct source **sources; /* in the order written */
    size_t output_count, source_count;

    json_t *receive; /* a list of interfaces, or NULL */
    struct serving serving;
    struct daemon_config daemon;
};

/* What flags, or a running daemon, add to the scenario's own words. Zeroed, it adds nothing. */
struct scenario_context {
    const char *folder;
    bool needs_sources, needs_outputs;

    /* Optional, before the sources are read: a DPDK port has no speed or MTU until it is open, and
     * a host name no IP version until it is looked up. */
    bool (*open_devices)(struct scenario *scenario, struct error *error);

    bool overrides_seed, has_default_seed;
    uint64_t seed;
    double scale; /* on every source; 0 counts as 1 */

    json_t *flag_outputs; /* they replace the scenario's, and every source feeds them all */
    json_t *receive;      /* replaces the scenario's */
    json_t *serve, *serve_addresses; /* likewise */
    json_t *output_keys;             /* set in each of the scenario's outputs that has such a key */

    /* The daemon's outputs. With `is_request`, the scenario may add only files to them. */
    bool is_request;
    const struct output_spec *const *open_outputs;
    size_t open_count;
    const struct output_spec *const *default_outputs; /* for a source that names none */
    size_t default_count;
};

extern const struct key scenario_keys[];

/* An error points at the value at fault. After one, there is nothing to free. */
bool scenario_read(json_t *root, const struct scenario_context *context, struct scenario *scenario,
                   struct error *error);

/* The same from a file, whose name and line an error then gives. */
bool scenario_load(const char *path, const struct scenario_context *context,
                   struct scenario *scenario, struct error *error);

void scenario_free(struct scenario *scenario);

/* As one of its own, and not of the daemon's. */
bool scenario_has_output(const struct scenario *scenario, const struct output_spec *spec);

/* Whether any of its sources, or its server, sends there. */
bool scenario_uses(const struct scenario *scenario, const struct output_spec *spec);
bool scenario_uses_standard_output(const struct scenario *scenario);
bool scenario_uses_network(const struct scenario *scenario); /* by its sources */

#define WHOLE_RUN(scenario) ((struct run_extent){(scenario)->duration, NO_LIMIT, 1})

/* Whether there are ports and memory for the connections that it will have open at once. */
bool scenario_can_hold(const struct scenario *scenario, struct run_extent run, struct error *error);

/* Bytes of memory that running it takes. */
double scenario_memory(const struct scenario *scenario);
