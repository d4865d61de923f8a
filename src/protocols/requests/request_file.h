/* A file with one request on each line. */
#pragma once

#include "config/node.h"

#define MOST_LINE_WORDS 2

struct request_line {
    char *words[MOST_LINE_WORDS]; /* in the arena; NULL where the line has fewer */
    size_t number;
};

struct request_file {
    struct node node;
    const char *name;
    struct request_line *lines; /* to be freed */
    size_t count;
};

/*
 * Leaves out comments and empty lines. `form` says what a line is to hold, and `line_bytes` what
 * the caller will allocate for each.
 */
bool request_file_read(struct node node, const char *form, size_t line_bytes,
                       struct request_file *file);

/* Puts the file and the line in front of the node's error. It is false. */
bool request_file_blame(const struct request_file *file, size_t index);
