/* The members of a report, found by path and worded with their units. */
#pragma once

#include <jansson.h>

#include "measure/unit.h"
#include "util/units.h"

struct phrase figure_phrase(double value, enum figure figure);

/* The member at a path such as "latency.p99", or NULL where it is absent or null. */
const json_t *figure_find(const json_t *object, const char *path);

/* NAN where the member is not a number. */
double figure_number(const json_t *object, const char *path);
