/* Tells the meter what each source has sent. Each call does nothing where there is no receiver. */
#pragma once

#include "measure/stats.h"
#include "runtime/ports.h"

struct receiving {
    struct ports *ports;
    nanos first_start; /* of the sources whose names have been used again */
    bool has_retired;
    nanos cleared_at;      /* of the whole run, or 0 */
    uint64_t own_drops;    /* the receiver's, when they were last noted */
    nanos next_mark;       /* when a source is next about to start, or has settled */
    bool is_reporting_all; /* which only one task may do at a time */
};

/* Before sources begin or are cleared, since only the receiver's later drops can be theirs. */
void receiving_note_drops(struct receiving *receiving);

/* Now and then: notes the drops for those that start late, and those whose packets are all in. */
void receiving_mark_drops(struct receiving *receiving, struct selection all);

/* Whether it has limits that only a receiver could check, and there is none. */
bool receiving_cannot_check(const struct receiving *receiving, const struct live_source *source);

/* Adds the limits that it has missed so far, named as they would be after a restart. */
void receiving_judge_so_far(const struct receiving *receiving, const struct live_source *source,
                            struct verdict *failures);

/* Before the workers have its streams: for its record, and then for its plan. */
void receiving_prepare(struct receiving *receiving, struct live_source *source);
void receiving_begin(struct receiving *receiving, struct live_source *source);

/*
 * A clear. The first call makes the meter ignore the source, and returns the log that it had. The
 * second, on each worker, makes the packets count that the worker sends from then on.
 */
struct send_log *receiving_begin_clear(struct receiving *receiving, struct live_source *source);
void receiving_clear_part(const struct live_source *source, unsigned worker);

/* After the first of those for every source: clears all that belongs to no source. */
void receiving_clear_all(struct receiving *receiving);

/* For one that has ended: whether packets that are missing may yet be counted. */
bool receiving_awaits(const struct receiving *receiving, const struct live_source *source);

/* Once the workers have let go of its streams. */
void receiving_note_end(struct receiving *receiving, struct live_source *source);

/* Before its name is used again. */
void receiving_retire(struct receiving *receiving, struct live_source *source);

/* Waits for the last packets, until this monotonic time at most. */
void receiving_finish(struct receiving *receiving, struct selection all, nanos latest);

/* Adds `received`, and the sources' own checks to the verdict. */
void receiving_report(struct receiving *receiving, struct selection selection,
                      struct run_stats *run);
