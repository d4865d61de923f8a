/* What a source's frames hold: its `packet`, `layers` or `frame`, and its `fragment`. */
#pragma once

#include "traffic/engine/source.h"

extern const struct key given_frame_keys[];

/* The source's name, key, count and outputs must be known. */
bool frames_read(const struct node *node, const struct media *media, struct source *source);

/* Once its sizes are known too: whether the largest frame can be split as it asks. */
bool frames_check_fragments(const struct node *node, const struct source *source);
