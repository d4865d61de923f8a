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

/*
 * The merged report, with `hosts` and `problems`; or NULL where no host was tried. It logs the
 * problems, and gives their status.
 */
json_t *fleet_run(const struct fleet_plan *plan, enum status *status, struct error *error);
