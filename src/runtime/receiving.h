/* Tells the meter what each source has sent. Each call does nothing where there is no receiver. */
#pragma once

#include "measure/stats.h"
#include "runtime/ports.h"

struct receiving {
    struct ports *ports;
    nanos first_start; /* of the sources whose names have been used again */
    bool has_retired;
};

/* Before the workers have its streams: for its record, and then for its plan. */
void receiving_prepare(struct receiving *receiving, struct live_source *source);
void receiving_begin(struct receiving *receiving, struct live_source *source);

/* Once the workers have paused or resumed it. */
void receiving_note_pause(struct live_source *source);

/* Once the workers have let go of its streams. */
void receiving_note_end(const struct receiving *receiving, struct live_source *source);

/* Before its name is used again. */
void receiving_retire(struct receiving *receiving, struct live_source *source);

/* Waits for the last packets, until this monotonic time at most. */
void receiving_finish(struct receiving *receiving, struct selection all, nanos latest);

/* Adds `received`, and the sources' own checks to the verdict. */
void receiving_report(struct receiving *receiving, struct selection selection,
                      struct run_stats *run);
