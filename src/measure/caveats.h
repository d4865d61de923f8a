/* What a run's limits leave unjudged, which its outcome alone would hide. */
#pragma once

#include "measure/stats.h"

/* A list of sentences, or NULL. It needs only the verdict, the arrivals and the outcomes. */
json_t *caveats_find(const struct run_stats *run);

/* As the report's `warnings`. */
void caveats_add(json_t *report, const struct run_stats *run);
