/* The source that sends a trial's traffic the other way. */
#pragma once

#include <jansson.h>

#include "util/error.h"

bool reverse_is_possible(const json_t *source, struct error *error);

/* It is named "reverse", and feeds the second interface. */
json_t *reverse_source(json_t *forward);
