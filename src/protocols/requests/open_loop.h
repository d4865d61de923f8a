/* A source that makes a request at each arrival, whether or not earlier ones were answered. */
#pragma once

#include "traffic/engine/source.h"

extern const struct key request_keys[];

/* Whether it has a `request`, or feeds an output that takes only requests. */
bool open_loop_fits(const struct node *node, const struct source *source);

/* Reads what it asks for, and gives it its kind, its size and its client. */
bool open_loop_read(const struct node *node, struct source *source);
