/* The lines of a text table as UTF-8, whatever its encoding and line ends, with a look ahead. */
#pragma once

#include "trace/input.h"
#include "util/decoder.h"
#include "util/limits.h"

struct line {
    size_t number;
    bool follows_gap; /* an empty row comes before it */
    char *text;
};

struct lines {
    struct line line;    /* the current one */
    size_t taken;        /* how many have been current */
    const char *problem; /* why they end early, or NULL */
    size_t problem_line;
    size_t first_joined; /* the first line with a line break inside quotes, or 0 */

    struct input *input;
    struct decoder decoder;
    size_t count;
    bool is_in_bad_line;
    struct line *ahead;
    size_t first, end, capacity, ahead_bytes;
    char current[LIMIT_LINE_BYTES], spare[LIMIT_LINE_BYTES], raw[2 * LIMIT_LINE_BYTES];
};

void lines_begin(struct lines *lines, struct input *input);
void lines_end(struct lines *lines);

/* Passes over comments and empty rows. False at the end, or at a problem. */
bool lines_next(struct lines *lines);

/* For a log, whose comments and open quotes mean something else. It passes over empty lines. */
bool lines_next_verbatim(struct lines *lines);

/* Goes on after a line that is too long or holds a NUL. False for any other problem, or none. */
bool lines_skip_problem(struct lines *lines);

/*
 * A line to come, from 0, whose text lasts until it is current. False past the end, and past the
 * memory that is set aside for looking ahead.
 */
bool lines_peek(struct lines *lines, size_t index, struct line *line);
