#include "net/packet/recorded.h"

#include "net/packet/edit.h"
#include "util/compiler.h"

static void shift_address(const void *context, uint8_t *address, uint32_t bytes,
                          UNUSED bool is_source)
{
    static const uint8_t unspecified[16] = {0};
    if (address[0] >= (bytes == 4 ? 224 : 0xff) || memcmp(address, unspecified, bytes) == 0)
        return;
    const struct packet *packet = context;
    const struct shift_fence *fence = packet->recorded->fence;
    uint32_t bits = fence ? fence->free_bits(fence->context, address, bytes) : SHIFTED_BITS;
    uint32_t last = get32(address + bytes - 4);
    put32(address + bytes - 4, (last & ~bits) | ((last + (uint32_t)packet->ordinal) & bits));
}

void recorded_write(const struct packet *packet, uint8_t *out)
{
    const struct recorded *recorded = packet->recorded;
    memcpy(out, recorded_bytes(recorded), recorded->length);
    if (recorded->length < recorded->size)
        memset(out + recorded->length, 0, recorded->size - recorded->length);
    if ((packet->ordinal & SHIFTED_BITS) == 0)
        return;
    struct layers layers;
    dissect_frame(out, recorded->length, recorded->size, &layers);
    edit_map(out, recorded->length, &layers,
             &(struct mapping){.address = shift_address, .context = packet});
}
