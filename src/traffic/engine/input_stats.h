/* What became of the input of a source that reads one. measure/stats.c has the rows. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

/* Of a stateful replay. All but the last two are of the capture, however often it is played. */
struct conversation_stats {
    uint64_t found, playable;
    uint64_t refused, unanswered, not_tcp; /* which are the rest */
    uint64_t without_opening, without_close, with_holes, missing_bytes, with_split_datagrams;
    uint64_t differed, changed;
};

struct input_stats {
    uint64_t unusable, filtered;
    json_t *unusable_reasons; /* a count under each name */
    double slid;
    bool streams;
    const char *error;
    struct conversation_stats *conversations; /* from malloc(), or NULL */
};
