/* What a launch must know of a source that sends through sockets. */
#pragma once

#include "runtime/live_source.h"
#include "runtime/outputs.h"

/* Gives it a lease, if it has a source address or port for a socket to bind. */
void sockets_lease(struct source *plan);

/*
 * Binds the sockets of each worker's copies, since thousands would make their first packets late.
 * No worker has the `opened` outputs yet. It is slow, so it is for a task that has left its turn.
 */
void sockets_bind_ahead(const struct part *parts, unsigned workers, uint32_t copies,
                        const struct outputs *opened);

/* Two threads cannot hold one TCP connection, and sources with the same port must share theirs. */
bool sockets_need_first_worker(const struct source *plan, const struct route *routes);

/* Whether it has warned of `packet` keys that its first output ignores. */
bool sockets_warn_of_ignored_keys(const struct source *plan);
