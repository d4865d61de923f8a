/* What a source's frames hold: its `packet`, `layers` or `frame`. */
#pragma once

#include "traffic/engine/source.h"

extern const struct key given_frame_keys[];

/* The source's name, key and outputs must be known. */
bool frames_read(const struct node *node, const struct media *media, struct source *source);
