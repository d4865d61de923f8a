/* What a launch must know of a source that sends through sockets. */
#pragma once

#include "traffic/engine/source.h"

/* Gives it a lease, if it has a source address or port for a socket to bind. */
void sockets_lease(struct source *plan);

/* Two threads cannot hold one TCP connection, and sources with the same port must share theirs. */
bool sockets_need_first_worker(const struct source *plan);

/* Whether it has warned of `packet` keys that its first output ignores. */
bool sockets_warn_of_ignored_keys(const struct source *plan);
