/* A verdict's checks in words, for every form of report. */
#pragma once

#include <stdbool.h>

#include "measure/verdict.h"
#include "report/figure.h"

struct check_words {
    const char *name;
    enum metric metric;
    enum figure figure;
    const char *bound; /* "at most" or "at least" */
    struct phrase limit, value;
    struct phrase cause; /* empty, or " (limited by ...)" where it is not the device */
    bool passed, is_measured;

    /* Empty, unless the check's name would tell a reader nothing: what stands for it in a table,
     * and a sentence that says it all. */
    const char *label;
    char sentence[200];
};

struct check_words check_words_of(const json_t *check);

/* A new object that has a list of checks under each source's name, and under "" the run's own. */
json_t *checks_by_subject(const json_t *report);
