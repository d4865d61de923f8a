/* freshet ctl subscribe */
#pragma once

#include "cmd/common/flags.h"

/* Prints notifications until the daemon goes away, and returns the exit status. */
int subscribe_and_print(const struct command_line *line);
