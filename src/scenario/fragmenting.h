/* A source's `fragment`: its MTU, whether its frames can be split, and what that costs a link. */
#pragma once

#include "traffic/engine/source.h"

/* After its frame, and before its sizes. */
bool fragmenting_read(const struct node *node, struct source *source);

/* After its sizes, and before its rate: sets the frame's `fragment_overhead`. */
void fragmenting_weigh(struct source *source);

/* Once its model has had its say on sizes: whether its largest frame can be split. */
bool fragmenting_check(const struct node *node, const struct source *source);
