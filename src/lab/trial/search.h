/* The largest scale of a scenario at which its limits hold. */
#pragma once

#include "lab/trial/trial.h"

struct search {
    struct trials trials;
    bool (*load)(const void *source, struct scenario_context needs, struct scenario *scenario,
                 struct error *error);
    const void *source; /* of the scenario, which each trial loads again */
    const char *varied; /* a glob, or NULL for every source */
    double max_scale;
    bool is_by_count;
    uint64_t max_count; /* or 0 */

    uint64_t seed;
    bool has_seed;
    double own_count; /* the varied sources' copies, as the scenario has them */

    /* Of the trial at hand. */
    double scale;
    double count;
};

/* Adds to the report as it goes, so that it holds the results so far after an error. */
bool search_run(struct search *search, json_t *report);

report_printer report_print_search, html_write_search;
