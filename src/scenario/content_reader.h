/* Reads a source's `content`. */
#pragma once

#include "traffic/engine/source.h"

extern const struct key content_keys[];

/* Gives the source's frame its content. The node may be absent. */
bool content_read(struct node node, struct source *source);
