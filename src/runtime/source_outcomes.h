/* The outcomes of the sources whose arrivals are connections or requests, and their verdicts. */
#pragma once

#include "measure/stats.h"
#include "runtime/live_source.h"

/* Of the sources whose names have been used again. Zeroed, there are none. */
struct earlier_outcomes {
    struct outcomes *sums[ARRIVAL_KINDS];
    nanos first_start;
    struct verdict *failures;
};

/* A new copy of its counts, since any clear. */
struct outcomes *outcomes_count(const struct live_source *source);

/* Just before the source loses its plan. */
void outcomes_note_end(struct live_source *source, nanos end);

/* Those that are open then count as attempted since. */
void outcomes_clear(struct live_source *source);

/* Adds the limits that it has missed so far, named as they would be after a restart. */
void outcomes_judge_so_far(const struct live_source *source, struct verdict *failures);

/* Before its name is used again. */
void outcomes_retire(struct earlier_outcomes *earlier, struct live_source *source);
void earlier_outcomes_free(struct earlier_outcomes *earlier);

/* Adds them to the run and to its listed sources, with a check for each source's own limit. */
void outcomes_report(const struct earlier_outcomes *earlier, struct selection selection, nanos now,
                     uint64_t own_drops, struct run_stats *run);
