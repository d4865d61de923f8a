/* freshet fit --model distribution */
#pragma once

#include "cmd/common/flags.h"

extern const struct flag distribution_flags[];

/* Returns the exit status. */
int fit_distribution_run(const struct command_line *line, const char *path);
