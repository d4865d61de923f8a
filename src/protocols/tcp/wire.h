/* The frames that are on their way between a host's own clients and its server, without a port. */
#pragma once

#include <stddef.h>

#include "util/nanos.h"

struct wire_frame {
    nanos arrival;
    uint64_t order; /* so that those which arrive together stay in theirs */
    uint8_t *bytes;
    uint32_t size;
};

/* Zeroed, it is empty. */
struct wire {
    struct wire_frame *heap;
    size_t count, capacity;
    uint64_t sent;
};

void wire_put(struct wire *wire, const uint8_t *bytes, uint32_t size, nanos arrival);

static inline nanos wire_next_arrival(const struct wire *wire)
{
    return wire->count ? wire->heap->arrival : NEVER;
}

/* The first to arrive. The caller frees its `bytes`. */
struct wire_frame wire_take(struct wire *wire);
void wire_free(struct wire *wire);
