/* The words for one of a verdict's checks, which the page and the JUnit file share. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

#include "util/units.h"

#define UNJUDGED_WORDS "no limit was set on what arrives"
#define LIMIT_FLAGS "--max-loss, --max-latency, --max-outage or --min-rate"

struct check_words {
    const char *name, *metric;
    const char *bound; /* "at most" or "at least" */
    struct phrase limit, value;
    struct phrase cause; /* empty, or " (limited by ...)" where it is not the device */
    bool passed;
};

struct check_words check_words_of(const json_t *check);

size_t checks_failed(const json_t *checks);

/* Empty unless the report is a sum that lacks some. */
struct phrase missing_shards_words(const json_t *report);
