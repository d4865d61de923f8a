/* What `rfc2544` and `search` share. */
#pragma once

#include "cmd/freshet/commands.h"
#include "lab/trial/trial.h"

extern const struct flag trial_flags[];

/* `duration` and `resolution` hold the command's defaults. */
bool trials_from_flags(struct trials *trials, const struct command_line *line);

/* As command_conclude() after trials, which it closes. Where they did not run to the end, it says
 * why. */
int command_conclude_trials(const struct command_line *line, const char *command, json_t *report,
                            report_printer *print_text, struct trials *trials, bool ran);
