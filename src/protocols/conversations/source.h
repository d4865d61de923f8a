/* A replay with `stateful`, which opens each of its capture's conversations as a connection. */
#pragma once

#include "traffic/engine/source.h"
#include "traffic/replay/options.h"

/* For scenario/source_reader.c. The node is the source's `arrivals`. */
bool conversation_source_read(const struct node *node, struct replay_setting setting,
                              struct source *source);
