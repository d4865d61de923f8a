/* What the process asks of the kernel for the sake of timing. */
#pragma once

#include <pthread.h>

#include "runtime/settings.h"

/* Pins a worker and raises its priority, as the settings say. */
bool scheduling_apply(pthread_t thread, unsigned index, const struct run_settings *settings,
                      struct error *error);

/* Keeps the calling thread, and those it starts later, off the workers' CPUs where it can. */
void scheduling_keep_clear(const struct run_settings *settings, unsigned workers);

bool scheduling_lock_memory(struct error *error);
