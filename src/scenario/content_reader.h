/* Reads a source's `content`. */
#pragma once

#include "scenario/source_reader.h"

/* Gives the source's frame its content. The node may be absent. */
bool content_read(struct node node, const struct source_context *context, struct source *source);
