/* The `replay` model: a capture's own frames. */
#pragma once

#include "traffic/engine/source.h"
#include "traffic/replay/options.h"

extern const struct model_kind replay_model;

/*
 * Reads the keys and the start of the captures. The rates are estimates where the captures are too
 * large to hold. With `has_sides`, frames from servers are to take a route of their own.
 */
bool replay_open(const struct node *node, struct replay_setting setting, struct source *source,
                 bool *has_sides);
