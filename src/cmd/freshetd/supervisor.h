/* Tells a service manager that the daemon is ready, what it is doing, and that it still works. */
#pragma once

#include "runtime/runtime.h"

struct supervisor;

bool supervisor_is_present(void);

/* Announces readiness. Without $NOTIFY_SOCKET, it does nothing and sets no timer. */
struct supervisor *supervisor_create(struct event_base *base, struct runtime *runtime,
                                     struct error *error);

/* Announces that the daemon is stopping. */
void supervisor_stop(struct supervisor *supervisor);
void supervisor_free(struct supervisor *supervisor);
