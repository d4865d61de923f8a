/* Serves /metrics over HTTP, on the control thread. It has no timer while nobody is connected. */
#pragma once

#include "io/endpoint.h"
#include "runtime/runtime.h"

struct metrics;

/* It comes before the runtime, so that a port that is taken fails before any packet leaves. */
struct metrics *metrics_listen(struct event_base *base, const struct endpoint *endpoint,
                               struct error *error);

/* Both take NULL for `metrics`. The first must come before the event loop runs. */
void metrics_attach(struct metrics *metrics, struct runtime *runtime);
void metrics_free(struct metrics *metrics);
