/* A source with `connection`, which opens one at each arrival. */
#pragma once

#include "protocols/tcp/client.h"
#include "traffic/engine/source.h"

extern const struct key connection_keys[];

/* For scenario/source_reader.c. */
bool connection_source_read(const struct node *node, const struct media *media,
                            struct source *source);

/* For dialer_create(), where connections are only simulated. The source must be of this kind. */
const struct connection_plan *connection_source_plan(const struct source *source);
