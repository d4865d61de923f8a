/* Pass or fail: a list of checks, each a value against a limit. */
#pragma once

#include <jansson.h>

#include "traffic/engine/expect.h"

/* Its outcome is `unjudged` until it has a check on what arrived, or one fails. */
json_t *verdict_create(void);

/* A value that is NaN was not measured, and fails. `subject` may be NULL. */
void verdict_add(json_t *verdict, const char *subject, const char *metric, double limit,
                 double value);

bool verdict_limits_outages(const json_t *verdict);

/* A verdict on the device is worth nothing if the load was not offered. A link that was down is
 * left to any limit on outages, so those come first. */
void verdict_add_missed(json_t *verdict, double tolerance, const json_t *report);

/* For a run that ended in an error, whatever its checks say. */
void verdict_fail(json_t *verdict);

/* Checks a `received` object, or one of its sources. `whole` is that object in either case. */
void verdict_add_expectations(json_t *verdict, const char *subject,
                              const struct expectations *limits, const json_t *received,
                              const json_t *whole);

/* The one limit that a check on what arrived was made from. */
struct expectations verdict_limit_of(const json_t *check);

/* Whether any limit was set on what arrives. */
bool verdict_is_judged(const json_t *verdict);

/* NULL counts as passed. */
static inline bool verdict_passed(const json_t *verdict)
{
    return !json_is_false(json_object_get(verdict, "passed"));
}

static inline size_t verdict_size(const json_t *verdict)
{
    return json_array_size(json_object_get(verdict, "checks"));
}

/* A run's replies as a `received` object, for want of a receiver. NULL if no output has any. */
json_t *verdict_replies_as_received(const json_t *report);
