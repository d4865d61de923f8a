/* Turns a run's counters into its statistics. */
#pragma once

#include "io/output.h"
#include "measure/stats.h"
#include "util/histogram.h"

/* With room for this many, an empty verdict, and nothing measured. */
struct run_stats *run_stats_create(size_t sources, size_t outputs);

/* It takes the source's `details`, and works out its `sent`, its rates and its mean lateness. */
void run_stats_add_source(struct run_stats *run, struct source_stats source, struct totals totals);

/* What an output had counted at some moment. */
struct output_counts {
    struct totals totals;
    uint64_t drops[REFUSALS];
    json_t *socket; /* from output_socket_counts(), or NULL */
};

void output_counts_add(struct output_counts *counts, const struct port *port);
json_t *output_socket_counts(const struct output *output);

/* It leaves out what had been counted when the output was `cleared`. */
void run_stats_add_output(struct run_stats *run, const struct output_spec *spec,
                          const struct output *output, const struct output_counts *cleared);

/* Last, once `elapsed` is set. `main_delay` is the bottleneck, if the run fell behind. */
void run_stats_set_totals(struct run_stats *run, struct totals totals,
                          const struct histogram *lateness, bool lists_histogram,
                          const char *main_delay);

/* The share that was dropped or skipped, of the sources' packets or of the worst output's. */
double run_stats_missed(const struct run_stats *run, uint64_t excused);

/* Once it has its outputs and outcomes: names the client threads if they held the requests up. */
void run_stats_review_clients(struct run_stats *run);

/* The report, after which `run` is freed. `as_text` makes its `sources` ready text, for
 * json_text_write(). */
json_t *run_stats_finish(struct run_stats *run, bool as_text);

#define UNCHECKED_LIMITS                                                                           \
    "the daemon receives nothing, so \"expect\" is not checked; start it with --receive IFACE"

/* Adds that to the `warnings` of a report, or of another reply. */
void run_stats_warn_of_unchecked(json_t *reply);
