/* What became of the input of a source that reads one. measure/stats.c has the rows. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

struct input_stats {
    uint64_t unusable, filtered;
    json_t *unusable_reasons; /* a count under each name */
    double slid;
    bool streams;
    const char *error;
};
