/* The `tail` member of an analysis. */
#pragma once

#include <jansson.h>

#include "study/stats/sample.h"

/* `what` is "gaps", "sizes" or "values". */
json_t *analysis_tail(struct sample sorted, const char *what, json_t *notes);
