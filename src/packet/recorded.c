#include "packet/recorded.h"

#include "base/compiler.h"
#include "packet/edit.h"

#define SHIFTED_BITS 0xffffffU

static void shift_address(const void *shift, uint8_t *address, uint32_t bytes,
                          UNUSED bool is_source)
{
    static const uint8_t unspecified[16] = {0};
    if (address[0] >= (bytes == 4 ? 224 : 0xff) || memcmp(address, unspecified, bytes) == 0)
        return;
    uint32_t last = get32(address + bytes - 4);
    put32(address + bytes - 4,
          (last & ~SHIFTED_BITS) | ((last + *(const uint32_t *)shift) & SHIFTED_BITS));
}

void recorded_write(const struct packet *packet, uint8_t *out)
{
    const struct recorded *recorded = packet->recorded;
    uint32_t shift = packet->ordinal & SHIFTED_BITS;
    memcpy(out, recorded_bytes(recorded), recorded->length);
    if (recorded->length < recorded->size)
        memset(out + recorded->length, 0, recorded->size - recorded->length);
    if (shift == 0)
        return;
    struct layers layers;
    dissect_frame(out, recorded->length, recorded->size, &layers);
    edit_map(out, recorded->length, &layers,
             &(struct mapping){.address = shift_address, .context = &shift});
}
