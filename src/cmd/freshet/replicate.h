/* freshet run --replications */
#pragma once

#include "cmd/common/flags.h"
#include "runtime/runtime.h"

extern const struct flag replication_flags[];

/* Runs `first`, and then the same file again with each next seed. Returns the exit status. */
int replicate(const struct command_line *line, const char *path, struct run_settings settings,
              struct scenario *first);
