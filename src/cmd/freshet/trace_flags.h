/* The flags that the commands on traces share. */
#pragma once

#include "cmd/common/flags.h"
#include "config/node.h"
#include "study/stats/workload.h"

extern const struct flag column_flags[], excerpt_flags[], seed_flags[];

/* Its default is fixed, so that a command repeats its result. */
bool read_seed(const struct node *flags, uint64_t *seed);

bool trace_choice_from_flags(const struct command_line *line, struct trace_choice *choice,
                             struct error *error);

/* Reads the trace at `path` as --columns, --filter, --from and --until ask. */
bool workload_from_flags(const struct command_line *line, const char *path,
                         struct workload *workload, struct error *error);

/* The command's one trace. */
bool command_trace(const struct command_line *line, const char **path, struct error *error);
