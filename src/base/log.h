/* Messages on standard error, one line each. */
#pragma once

#include "base/error.h"

void log_warning(const char *format, ...) PRINTF_LIKE(1, 2);
void log_info(const char *format, ...) PRINTF_LIKE(1, 2);

/* Prints the error and returns its exit status. */
int log_failure(const struct error *error);

/* Shows a line that the next one replaces; "" removes it. Only terminals get it. */
void log_progress(const char *line);
