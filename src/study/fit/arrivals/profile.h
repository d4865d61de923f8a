/* Turns a trace's trend or slow cycle into a source's `profile`. */
#pragma once

#include <jansson.h>

#include "study/stats/workload.h"

/*
 * NULL for a steady rate or a table of values, and then `steady` is untouched. Otherwise the factor
 * has a mean of 1 over the trace, `notes` says what was found, and `steady` is the workload on the
 * clock of the factor's integral, with the same duration, for workload_free().
 */
json_t *fit_profile(const struct workload *workload, struct workload *steady, json_t *notes);
