#include "protocols/tcp/wire.h"

#include <stdlib.h>
#include <string.h>

#include "util/memory.h"

static bool comes_first(const struct wire_frame *a, const struct wire_frame *b)
{
    return a->arrival != b->arrival ? a->arrival < b->arrival : a->order < b->order;
}

void wire_put(struct wire *wire, const uint8_t *bytes, uint32_t size, nanos arrival)
{
    struct wire_frame frame = {arrival, wire->sent++, must_resize(NULL, size, 1), size};
    memcpy(frame.bytes, bytes, size);
    wire->heap = must_reserve(wire->heap, &wire->capacity, wire->count + 1, sizeof frame);
    size_t at = wire->count++;
    for (; at > 0 && comes_first(&frame, &wire->heap[(at - 1) / 2]); at = (at - 1) / 2)
        wire->heap[at] = wire->heap[(at - 1) / 2];
    wire->heap[at] = frame;
}

struct wire_frame wire_take(struct wire *wire)
{
    struct wire_frame first = wire->heap[0];
    struct wire_frame last = wire->heap[--wire->count];
    size_t at = 0;
    for (size_t child; (child = 2 * at + 1) < wire->count; at = child) {
        child += child + 1 < wire->count && comes_first(&wire->heap[child + 1], &wire->heap[child]);
        if (!comes_first(&wire->heap[child], &last))
            break;
        wire->heap[at] = wire->heap[child];
    }
    wire->heap[at] = last;
    return first;
}

void wire_free(struct wire *wire)
{
    for (size_t i = 0; i < wire->count; i++)
        free(wire->heap[i].bytes);
    free(wire->heap);
}
