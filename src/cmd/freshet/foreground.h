/* Runs a scenario until it ends or is interrupted, with progress and a report. */
#pragma once

#include "cmd/common/flags.h"
#include "runtime/runtime.h"

/* Returns the exit status. */
int foreground_run(const struct command_line *line, const char *command,
                   const struct run_settings *settings, struct scenario *scenario);
