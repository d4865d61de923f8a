/* A source's `size`, `payload` and `stamp`, held to its headers and to its outputs' limits. */
#pragma once

#include "engine/source.h"

/* The source's frame and outputs are already read. */
bool sizes_read(const struct node *node, const struct media *media, struct source *source);
