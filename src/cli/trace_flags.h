/* The flags that say which part of a trace to read, and how. */
#pragma once

#include "base/flags.h"
#include "stats/workload.h"

extern const struct flag trace_flags[];

bool trace_choice_from_flags(const struct command_line *line, struct trace_choice *choice,
                             struct error *error);

/* Reads the trace at `path` as --columns, --filter, --from and --until ask. */
bool workload_from_flags(const struct command_line *line, const char *path,
                         struct workload *workload, struct error *error);

/* The command's one trace. */
bool command_trace(const struct command_line *line, const char **path, struct error *error);
