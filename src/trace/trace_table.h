/* Reads a trace from a text table. */
#pragma once

#include "trace/trace.h"

/* The trace is empty. */
bool trace_read_table(struct input *input, const char *name, const struct trace_choice *choice,
                      struct trace *trace, struct error *error);
