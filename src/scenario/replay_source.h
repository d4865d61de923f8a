/* A source whose frames come from a capture. */
#pragma once

#include "scenario/source_reader.h"

/* Its outputs, count and limits are already read. */
bool replay_source_read(const struct node *node, const struct source_context *context,
                        struct source *source);
