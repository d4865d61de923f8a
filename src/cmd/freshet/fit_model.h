/* freshet fit, for an arrival model */
#pragma once

#include "cmd/common/flags.h"

extern const struct flag arrival_model_flags[];

/* Returns the exit status. */
int fit_model_run(const struct command_line *line, const char *path, const char *model);
