/* The flags that `rfc2544` and `search` share. */
#pragma once

#include "cmd/common/flags.h"
#include "lab/trial/trial.h"

extern const struct flag trial_flags[];

/* It opens them too. `duration` and `resolution` hold the command's defaults. */
bool trials_from_flags(struct trials *trials, const struct command_line *line);
