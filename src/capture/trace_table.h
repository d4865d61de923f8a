/* Finds a trace's columns in a text table, and reads them. */
#pragma once

#include "capture/trace.h"

/* The trace is empty, and has the columns that the user named. */
bool trace_read_table(struct input *input, const char *name, struct trace *trace,
                      struct error *error);
