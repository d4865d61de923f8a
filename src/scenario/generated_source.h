/* The usual source, whose packets are built from a template when a model says. */
#pragma once

#include "traffic/engine/source.h"

bool generated_source_read(const struct node *node, const struct media *media,
                           struct source *source);
