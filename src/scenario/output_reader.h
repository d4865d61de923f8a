/* Reads a scenario's `outputs`. */
#pragma once

#include "scenario/scenario.h"

/* Adds to the scenario those that are not open already. Their paths are relative to `folder`. */
bool outputs_read(struct node outputs, const struct scenario_context *context, const char *folder,
                  struct scenario *scenario);

/* The output of this name that the daemon has already, or NULL. */
const struct output_spec *outputs_find_open(const struct scenario_context *context,
                                            const char *name);
