/* freshet fit, for an arrival model */
#pragma once

#include "base/flags.h"

/* Returns the exit status. */
int fit_model_run(const struct command_line *line, const char *path);
