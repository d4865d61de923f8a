/* Simulates a scenario's traffic in memory, in virtual time. No output is opened. */
#pragma once

#include "scenario/scenario.h"
#include "study/stats/workload.h"

/* How runs of a scenario are made as long as a trace. */
struct simulation {
    const struct scenario *scenario;
    bool follows_time;    /* its load changes with time, so a run takes the trace's duration */
    size_t packets;       /* a run has at most this many, */
    nanos span;           /* lasts at most this long from its first packet, */
    nanos horizon;        /* and ends by this time, which bounds its changes of state */
    nanos deadline;       /* monotonic; a safeguard against models that are very slow to draw */
    double cost;          /* about how many events a run takes */
    bool has_connections; /* they open for all of `span`, and each runs to its end */
    bool has_sizes;
    bool keeps_flows;  /* so each packet's frame is written, and read as a capture's is */
    double least_size; /* smaller frames are raised to it */
};

/* It refuses a source that cannot run without the world outside. */
bool simulation_plan(struct simulation *simulation, const struct scenario *scenario,
                     const struct workload *trace, struct error *error);

/* All the sources merged, perhaps with no packet. False, with nothing to free, without memory. */
bool simulation_run(const struct simulation *simulation, uint64_t seed, struct workload *workload);

/*
 * A run with connections as a trace of exactly `span`, without flows. What comes later is laid over
 * its start, where it stands for the connections that would have been open by then.
 */
struct workload simulation_fold(const struct simulation *simulation, const struct workload *run);
