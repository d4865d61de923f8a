/* What happened between two of the daemon's reports. */
#pragma once

#include <jansson.h>

/*
 * `pps`, `bps`, `lateness`, `missed` and `loss`, for the whole run and for each of `sources`.
 * What is unknown is null, as are all rates where `before` is NULL.
 */
json_t *report_rates(const json_t *before, const json_t *now);
