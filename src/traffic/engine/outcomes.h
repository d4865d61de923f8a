/* What became of a source's connections, or of its requests to a server. */
#pragma once

#include "util/histogram.h"

/* What each of a source's arrivals stands for. */
enum arrival_kind {
    ARRIVAL_CONNECTION,
    ARRIVAL_REQUEST,
    ARRIVAL_KINDS
};

/* measure/stats.c names and explains them. */
enum failure {
    FAILURE_NONE,
    FAILURE_REFUSED,
    FAILURE_UNREACHABLE,
    FAILURE_CONNECT_TIMEOUT,
    FAILURE_TIMEOUT,
    FAILURE_RESET,
    FAILURE_CLOSED,
    FAILURE_BAD_RESPONSE,
    FAILURE_STATUS,
    FAILURE_TLS,
    FAILURE_BACKLOG,

    /* These are the tester's own. */
    FAILURE_NO_PORTS,
    FAILURE_NO_MEMORY,
    FAILURE_STOPPED,
    FAILURES
};

/* A waiting attempt is at stage 1 after a second of silence, and at the next when that doubles. */
#define SILENCE_STAGES 7

static inline nanos silence_at_stage(unsigned stage)
{
    return stage > 0 ? SECOND << (stage - 1) : 0;
}

/* One thread writes it. Each attempt is open until it has completed or failed. */
struct outcomes {
    counter attempted, established, completed, failures[FAILURES];
    counter answered; /* requests that got a response, even one that counts as a failure */
    counter peak_open, retransmissions, request_bytes, response_bytes;
    counter silent[SILENCE_STAGES]; /* from stage 1; one that was stopped stays */
    counter last_end;               /* on the run's clock; or 0 */
    struct histogram connect_time, response_time;
    json_t *statuses; /* a count under each status; only in a sum, which owns it */
};

static inline void outcomes_change_stage(struct outcomes *outcomes, unsigned from, unsigned to)
{
    if (from > 0)
        counter_subtract(&outcomes->silent[from - 1], 1);
    if (to > 0)
        counter_add(&outcomes->silent[to - 1], 1);
}

/* Of one source, on all of its threads together. */
struct open_count {
    counter now, peak;
};

static inline void open_count_add(struct open_count *open)
{
    counter_raise(&open->peak, atomic_fetch_add_explicit(&open->now, 1, memory_order_relaxed) + 1);
}

static inline void open_count_remove(struct open_count *open)
{
    atomic_fetch_sub_explicit(&open->now, 1, memory_order_relaxed);
}

/* From any thread. */
void open_count_restart_peak(struct open_count *open);

/* From any thread. Peaks add up. */
void outcomes_add(struct outcomes *sum, const struct outcomes *part);
void outcomes_add_status(struct outcomes *sum, const char *status, uint64_t count);

/* Leaves what has happened since, with those that were open then as attempts. The peak stays. */
void outcomes_subtract(struct outcomes *now, const struct outcomes *cleared);

/* One from must_allocate(). NULL is allowed. */
void outcomes_free(struct outcomes *outcomes);
