/* How a run is driven, as opposed to what it sends. */
#pragma once

#include "measure/receive/tap.h"
#include "runtime/shard.h"
#include "traffic/engine/expect.h"
#include "util/limits.h"
#include "util/nanos.h"

enum pace {
    PACE_VIRTUAL, /* no clock: as fast as the files take it */
    PACE_REAL,
    PACE_TOP, /* the order and the contents, as fast as the outputs take them */
};

struct run_settings {
    bool is_daemon;
    bool numbers_files; /* where they exist, as the daemon always does */
    bool realtime, topspeed;
    bool spins; /* up to each departure, after sleeping for most of the gap */
    unsigned threads;
    bool spreads; /* one flow or one replay over all of them */
    nanos max_lag;
    uint64_t packets;
    double tolerance;

    bool only_serves;          /* so it ends only when it is told to */
    uint64_t most_connections; /* or 0 for as many as memory allows */

    nanos linger;
    unsigned receive_threads;
    enum timestamps timestamps;
    const struct port_watcher *watcher; /* or NULL */
    struct kept_ports *kept_ports;      /* for a series of runs, or NULL */
    struct expectations expect;         /* of all that is received */
    bool lists_flows, lists_histograms, plots_sources;
    bool must_cross;           /* each source, from its own port to another */
    const char *observed_port; /* one that receives, or NULL */
    struct packet_observer observer;
    struct shard shard;
    uint64_t stamp_salt; /* tells runs with one seed apart */

    unsigned cpu_count; /* 0 leaves the workers unpinned */
    unsigned cpus[LIMIT_THREADS];
    int priority; /* SCHED_FIFO's, or 0 */
    bool locks_memory;
};
