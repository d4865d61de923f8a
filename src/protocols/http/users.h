/* Users in closed loop: each makes an HTTP request, and waits for the reply before it thinks. */
#pragma once

#include "traffic/engine/source.h"

extern const struct key http_keys[];

/* Reads the traffic of a source whose `arrivals` has "http", and gives it its client. */
bool http_users_read(const struct node *node, const struct media *media, struct source *source);
