/* From the counters of connections or requests to their statistics. */
#pragma once

#include "measure/stats.h"

/* Over the `seconds` that they took. Free it by connection_rows or request_rows, as `kind` says. */
struct outcome_stats *outcome_stats_create(const struct outcomes *outcomes, enum arrival_kind kind,
                                           double seconds, bool lists_histograms);
