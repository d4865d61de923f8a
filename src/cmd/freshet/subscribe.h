/* freshet ctl subscribe */
#pragma once

#include "config/flags.h"

/* Prints notifications until the daemon goes away, and returns the exit status. */
int subscribe_and_print(const struct command_line *line);
