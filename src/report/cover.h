/* What a report file says of itself: what it is, and when, where and how it was made. */
#pragma once

#include <jansson.h>
#include <stdio.h>
#include <time.h>

struct cover {
    const char *command; /* such as "run" */
    const char *title;   /* or NULL */
    const char *file;    /* the scenario's, or NULL */
    const json_t *notes; /* a list of texts, or NULL */
    time_t began;
    const char *host, *command_line;
    const char *sends_on, *receives_on; /* either may be empty */
    const json_t *scenario;             /* or NULL */
};

/* On a page: the title, the date and the notes, and at its end how to repeat the work. */
void cover_begin_page(const struct cover *cover, FILE *out);
void cover_write_method(const struct cover *cover, FILE *out);

/* Of a JUnit test suite. */
void cover_write_attributes(const struct cover *cover, FILE *out);
void cover_write_properties(const struct cover *cover, FILE *out);
