/* What a report's figures have gained since an earlier one, for counters that cannot be reset. */
#pragma once

#include "measure/statistic.h"

/*
 * Takes `earlier`, which may be NULL, out of the sums and the times in `now`. Both must list their
 * histograms, which `now` then loses unless `keeps_histograms`.
 */
void stats_subtract(const struct statistic *rows, json_t *now, const json_t *earlier,
                    bool keeps_histograms);
