/* Serves the control socket. No client can make it wait, or make it hold unbounded memory. */
#pragma once

#include "control/rpc.h"

struct server;

/* The listening descriptor stays the caller's. After `shutdown`, it breaks the event loop. */
struct server *server_create(struct event_base *base, int listener, struct runtime *runtime,
                             struct error *error);
void server_free(struct server *server);
