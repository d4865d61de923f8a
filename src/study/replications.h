/* Several runs of one scenario, as means with confidence intervals. */
#pragma once

#include <jansson.h>
#include <stdio.h>

/* The few figures of a run's report that are averaged, in all and for each source. */
json_t *replication_figures(const json_t *report);

/* From a list of two or more of those. */
json_t *replications_report(json_t *runs);

void report_print_replications(const json_t *report, FILE *out);
