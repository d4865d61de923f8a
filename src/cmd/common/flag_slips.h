/* Slips in typing or pasting flags, which getopt would take for something else. */
#pragma once

#include "cmd/common/flags.h"

/* The flag with this long name, which need not end at `length`; or NULL. */
const struct flag *flag_named(const struct command_help *help, const char *name, size_t length);

/* Fails at the first slip. `words` ends with NULL. */
bool flag_slips_check(const struct command_help *help, char *const *words, struct error *error);

/* Warns of a repeated flag that looks as if its values added up. */
void flag_slips_warn(const struct command_line *line);
