/* What happened between two of the daemon's reports. */
#pragma once

#include <jansson.h>

/*
 * `pps`, `bps`, `lateness`, `missed` and `loss`, for the whole run and for each of `sources`.
 * What is unknown is null, as are all rates where `before` is NULL.
 */
json_t *report_rates(const json_t *before, const json_t *now);

/*
 * A daemon's totals are averaged over its own life, idle time and all. For a reader, this puts the
 * sources' time in its place, or leaves the rates of the totals out where they share none.
 */
void report_keep_true_rates(json_t *report);
