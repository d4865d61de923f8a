/* A command of the user's, for the shell. */
#pragma once

#include "util/error.h"

/* Waits for it. What it prints goes to standard error. A signal ends both the wait and it. */
bool shell_command_run(const char *command, struct error *error);
