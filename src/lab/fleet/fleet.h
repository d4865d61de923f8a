/* Leads the hosts through one run: copy, compare clocks, start, keep in touch, collect. */
#pragma once

#include "lab/fleet/bundle.h"

struct fleet_plan {
    const char *nodeset;
    struct fleet_job job;
    nanos start_at; /* by the wall clock, or 0 for `lead` after all are ready */
    nanos lead;
    nanos max_skew; /* of a clock, and of a start */
};

struct host {
    const char *name;
    char token[40];
    bool has_clock, has_ended;
    bool was_cancelled;        /* it was stopped before its start, through no fault of its own */
    nanos offset, uncertainty; /* its clock less ours, give or take */
    nanos last_seen;
    int status;
    struct evbuffer *report;
    char last_line[300];
    char failure[400]; /* or empty */
};

struct fleet {
    json_t *names;
    struct host *hosts; /* by shard */
    size_t count;
    nanos start_at; /* 0 where the run was called off */
};

/* False where no host was tried. Otherwise each has ended, and the caller frees the fleet. */
bool fleet_run(struct fleet *fleet, const struct fleet_plan *plan, struct error *error);
void fleet_free(struct fleet *fleet);

/* Only where the measurement is certain. */
static inline bool host_is_skewed(const struct host *host, nanos limit)
{
    return nanos_max(host->offset, -host->offset) - host->uncertainty > limit;
}

/* The merged report, with `hosts` and `problems`. It logs the problems, and gives their status. */
json_t *fleet_report(struct fleet *fleet, const struct fleet_plan *plan, enum status *status);
