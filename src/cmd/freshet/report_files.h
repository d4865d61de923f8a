/* --html and --junit, with their --title and --note. */
#pragma once

#include "cmd/common/flags.h"
#include "scenario/scenario.h"

extern const struct flag report_file_flags[];
extern const struct flag html_flags[]; /* for a command that has no verdict */

/* Before a long run: whether the files can be written. It changes none. */
bool report_files_check(const struct command_line *line, struct error *error);

/* Whether the files differ from those that the scenario writes. */
bool report_files_spare_outputs(const struct command_line *line, const struct scenario *scenario,
                                struct error *error);

/* With `only_replaces`, it writes only over plain files that are there already. */
bool report_files_write(const struct command_line *line, const char *command, const json_t *report,
                        bool only_replaces, struct error *error);
