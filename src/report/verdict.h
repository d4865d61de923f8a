/* Pass or fail: a list of checks, each a value against a limit. */
#pragma once

#include <jansson.h>

#include "engine/expect.h"

json_t *verdict_create(void);

/* A value that is NaN was not measured, and fails. `subject` may be NULL. */
void verdict_add(json_t *verdict, const char *subject, const char *metric, double limit,
                 double value);

/* Checks a `received` object, or one of its sources. */
void verdict_add_expectations(json_t *verdict, const char *subject,
                              const struct expectations *limits, const json_t *received);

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
