/* Pass or fail: a list of checks, each a value against a limit. */
#pragma once

#include "measure/stats.h"
#include "traffic/engine/expect.h"

enum metric {
    METRIC_LOSS,
    METRIC_LATENCY,
    METRIC_JITTER,
    METRIC_MOS,
    METRIC_OUTAGE,
    METRIC_RATE,
    METRIC_FAILURES,
    METRIC_THROUGHPUT,
    METRIC_SCALE,
    METRIC_CONNECTION_RATE,
    METRIC_CAPACITY,
    METRIC_GOODPUT,
    METRIC_TEARDOWN,
    METRIC_MISSED, /* the only one that judges the tester itself */
    METRIC_UNKNOWN
};

extern const struct metric_kind {
    const char *name;
    enum figure unit;
    bool is_lower_limit;
} metric_kinds[];

/* `name` may be NULL. */
enum metric metric_find(const char *name);

/* What a stop cut off had neither failed nor completed, unless it was overdue. */
static inline uint64_t outcomes_judged_failed(const struct outcome_stats *outcomes)
{
    return outcomes->failed - outcomes->failures[FAILURE_STOPPED] + outcomes->overdue;
}

/* Fewer lost packets may all be scattered loss, among many small sources. */
static inline bool source_is_dead(uint64_t arrived, double lost)
{
    return arrived == 0 && lost >= 10;
}

/* NULL is allowed. */
static inline bool outcomes_are_dead(const struct outcome_stats *outcomes)
{
    return outcomes && 2 * outcomes_judged_failed(outcomes) > outcomes->attempted &&
           source_is_dead(outcomes->completed, (double)outcomes_judged_failed(outcomes));
}

/* Its outcome is `unjudged` until it has a check on what arrived, or one fails. */
struct verdict *verdict_create(void);

/* A value that is NaN was not measured, and fails. `subject` may be NULL. */
struct check *verdict_add(struct verdict *verdict, const char *subject, enum metric metric,
                          double limit, double value);

/* For the limits that a source missed before its name was used again. */
#define MOST_EARLIER_FAILURES 100
json_t *verdict_earlier_subject(const char *name);
void verdict_copy_failures(struct verdict *verdict, const struct verdict *from);

bool verdict_limits_outages(const struct verdict *verdict);

/* Checks `whole` or one of its sources. Where `received` is NULL, nothing was measured. */
void verdict_add_expectations(struct verdict *verdict, const char *subject,
                              const struct expectations *limits,
                              const struct received_stats *received,
                              const struct received_stats *whole);

/*
 * Checks the failures and response times of those that are not NULL. `packet_latency` counts with
 * the second, and is -INFINITY where there are no packets to judge.
 */
void verdict_add_outcomes(struct verdict *verdict, const char *subject,
                          const struct expectations *limits,
                          struct outcome_stats *const outcomes[ARRIVAL_KINDS],
                          double packet_latency);

/* Checks all that the run received, or for want of a receiver its servers' replies. */
void verdict_add_run(struct run_stats *run, const struct expectations *limits);

/* Of a run or trial. Stalls and bursts leave far less. */
#define MOST_OWN_BACKLOG 0.25

/* Whether the client threads' delays over `seconds` could be why a check on latency failed. */
bool check_is_late_by_client(const struct check *check, struct behind_stats behind, double seconds);

/* Marks such a check on all requests, once run_stats_review_clients() has run. */
void verdict_note_client_delays(struct run_stats *run);

/* A verdict on the device is worth nothing if the load was not offered. A link that was down is
 * left to any limit on outages, so those come first. */
void verdict_add_missed(struct run_stats *run, double tolerance);

/* Holds a sum of runs to the limit of one of their checks. */
void verdict_add_again(struct run_stats *sum, const struct check *check);
