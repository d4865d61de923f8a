/* A source's hold on the sockets that are bound for it. They outlive it, and close soon after. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

struct lease {
    atomic_uint holds; /* the source's, and one for each socket */
    atomic_bool has_ended;
    atomic_uint warned_keys; /* that it has been told could not be bound */
    char source_name[];
};

struct lease *lease_create(const char *source_name);

/* The source lets go, once no worker sends for it. It takes NULL. */
void lease_end(struct lease *lease);

/* From any thread. Dropping takes NULL. */
struct lease *lease_hold(struct lease *lease);
void lease_drop(struct lease *lease);

/* How many have ended in this process, so that a worker need look at its own only on a change. */
unsigned leases_ended(void);
