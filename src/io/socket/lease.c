#include "io/socket/lease.h"

#include <stdlib.h>
#include <string.h>

#include "util/memory.h"

static atomic_uint ended;

struct lease *lease_create(const char *source_name)
{
    size_t bytes = strlen(source_name) + 1;
    struct lease *lease = must_allocate(1, sizeof *lease + bytes);
    memcpy(lease->source_name, source_name, bytes);
    return lease_hold(lease);
}

void lease_end(struct lease *lease)
{
    if (!lease)
        return;
    lease->has_ended = true;
    ended++;
    lease_drop(lease);
}

struct lease *lease_hold(struct lease *lease)
{
    lease->holds++;
    return lease;
}

void lease_drop(struct lease *lease)
{
    if (lease && --lease->holds == 0)
        free(lease);
}

unsigned leases_ended(void)
{
    return ended;
}
