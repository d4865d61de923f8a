/* Several runs of one scenario, as means with confidence intervals. */
#pragma once

#include <stdio.h>

#include "measure/stats.h"

/* Zeroed, it has no runs. */
struct replications {
    size_t count;
    uint64_t first_seed;
    json_t *runs, *outcome;  /* for the report: a row for each, and the worst one's or NULL */
    struct run_means *means; /* of the whole run, and then of each of the first run's sources */
    size_t mean_count;
};

void replications_add(struct replications *replications, const struct run_stats *run);
void replications_free(struct replications *replications);

/* It needs two runs. */
json_t *replications_report(const struct replications *replications);
void report_print_replications(const json_t *report, FILE *out);
