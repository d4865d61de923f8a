/* All the workers of a run, and the clock that they share. */
#pragma once

#include "runtime/worker.h"

#define SHUTTING_DOWN "the daemon is shutting down"

struct workers {
    struct worker *each[LIMIT_THREADS];
    unsigned count;
    enum pace pace;
    bool is_running;
    nanos zero;        /* time 0, by the monotonic clock */
    nanos wall_offset; /* as the workers have it */
    nanos ended;       /* on the run's real clock, or NEVER */
    int done_fd;       /* an eventfd, signalled when one of them is done */
};

/* They are to be freed even after an error. */
bool workers_create(struct workers *workers, enum pace pace, const struct run_settings *settings,
                    struct error *error);
void workers_free(struct workers *workers);

/* Waking a million copies takes a while, so it is done before the clock starts. */
void workers_wake_copies(struct workers *workers);

/* At top speed they stop at `deadline`. */
void workers_start_clock(struct workers *workers, nanos zero, nanos deadline);

/* Ends their threads and stops the clock. Their counters stay readable. */
void workers_halt(struct workers *workers);

static inline bool workers_have_halted(const struct workers *workers)
{
    return workers->ended != NEVER;
}

nanos workers_now(const struct workers *workers);

/* The same, but in virtual time how far the schedule has come. */
nanos workers_elapsed(const struct workers *workers);
nanos workers_date(const struct workers *workers, nanos time);

/* So that a reply does not come long before the instant that it gives. */
void workers_await_time(const struct workers *workers, nanos time);

/*
 * Runs a job on every worker at one instant, and returns that instant on the run's clock. It does
 * nothing once they have halted.
 */
nanos workers_call(struct workers *workers, worker_job *job, void *argument);

/* Where a worker needs a large table for the strands that it gains, makes that without holding it
 * up. */
void workers_make_room(struct workers *workers, const size_t *strands);

/* Gives the stamps the new time after the wall clock has been stepped. */
void workers_follow_wall_clock(struct workers *workers, nanos wall_offset);

bool workers_are_done(const struct workers *workers);

/* It grows whenever streams finish. */
uint64_t workers_departures(const struct workers *workers);

/*
 * The first worker that has not moved since the last call, or -1. It never waits: it wakes every
 * worker, so that one that is only asleep has moved by the next call.
 */
int workers_find_stuck(struct workers *workers);
