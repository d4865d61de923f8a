/* Errors travel up as text for the user; only the programs' top levels print them. */
#pragma once

#include <stdbool.h>

#include "util/compiler.h"

/* The programs' exit statuses. */
enum status {
    STATUS_DONE = 0,
    STATUS_FAILED = 1,
    STATUS_BAD_INPUT = 2,
    STATUS_MISSED = 3
};

struct error {
    enum status status;
    char text[768];
    char pointer[256]; /* the JSON Pointer of the value at fault, or empty */
    char place[256];   /* the same for people: sources[0].arrivals.rate */
};

void error_set(struct error *error, enum status status, const char *format, ...) PRINTF_LIKE(3, 4);

/* These are false, so that a function can end with `return fail_input(...)`. */
#define fail_input(error, ...) (error_set(error, STATUS_BAD_INPUT, __VA_ARGS__), false)
#define fail_running(error, ...) (error_set(error, STATUS_FAILED, __VA_ARGS__), false)

/* Puts "CONTEXT: " in front of the text. */
void error_prefix(struct error *error, const char *format, ...) PRINTF_LIKE(2, 3);
