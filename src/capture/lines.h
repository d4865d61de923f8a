/* The lines of a text table, in UTF-8 or UTF-16 and with any line ending, and their cells. */
#pragma once

#include "capture/input.h"

#define LINE_MOST_BYTES 8192
#define LINE_MOST_CELLS 256

struct line {
    size_t number;
    char text[LINE_MOST_BYTES];
};

struct lines {
    struct input *input;
    size_t unit_bytes, low_byte; /* of one code unit */
    const char *problem;         /* why they ended early, or NULL */
    struct line line;
};

struct cells {
    size_t count; /* without the empty ones at the end */
    const char *at[LINE_MOST_CELLS];
    char text[LINE_MOST_BYTES];
};

void lines_begin(struct lines *lines, struct input *input);

/* Passes over comments and empty rows. False at the end, or at a problem. */
bool lines_next(struct lines *lines);

/* The likeliest of tab, semicolon, comma and space. */
char line_separator(const char *text);

/* Removes quotes and padding. False for a quote that is not closed, or too many cells. */
bool line_split(const char *text, char separator, struct cells *cells);
