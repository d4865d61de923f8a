/* A source whose frames come from a capture. */
#pragma once

#include "traffic/engine/source.h"

/* Its outputs, count and limits are already read. */
bool replay_source_read(const struct node *node, const struct media *media, struct source *source);
