/* Messages on standard error, one line each. */
#pragma once

#include "util/error.h"

/* The numbers are syslog's. */
enum log_level {
    LEVEL_ERROR = 3,
    LEVEL_WARNING = 4,
    LEVEL_INFO = 6,
    LEVEL_DEBUG = 7
};

/* These two come before any thread starts. The level is "info" until it is set. */
bool log_set_level(const char *name, struct error *error);

/* Lines carry their level if they go to the journal, and none waits for a reader that stalls. */
void log_as_service(void);

bool log_shows(enum log_level level);
void log_at(enum log_level level, const char *format, ...) PRINTF_LIKE(2, 3);
#define log_warning(...) log_at(LEVEL_WARNING, __VA_ARGS__)
#define log_info(...) log_at(LEVEL_INFO, __VA_ARGS__)

/* Prints the error and returns its exit status. */
int log_failure(const struct error *error);

/* Shows a line that the next one replaces; "" removes it. Only terminals get it. */
void log_progress(const char *line);
