/* A capture as a trace. */
#pragma once

#include "trace/trace.h"

/* Takes over the input. */
bool trace_read_capture(struct input *input, const char *name, const struct trace_choice *choice,
                        struct trace *trace, struct error *error);
