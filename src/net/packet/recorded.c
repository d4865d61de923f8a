#include "net/packet/recorded.h"

#include "net/packet/edit.h"
#include "util/compiler.h"

static bool shift_address(const void *context, uint8_t *address, uint32_t bytes,
                          UNUSED bool is_source)
{
    static const uint8_t unspecified[16] = {0};
    if (address[0] >= (bytes == 4 ? 224 : 0xff) || memcmp(address, unspecified, bytes) == 0)
        return false;
    const struct packet *packet = context;
    const struct shift_fence *fence = packet->recorded->fence;
    uint32_t bits = fence ? fence->free_bits(fence->context, address, bytes) : SHIFTED_BITS;
    uint32_t last = get32(address + bytes - 4);
    put32(address + bytes - 4, (last & ~bits) | ((last + (uint32_t)packet->ordinal) & bits));
    return (packet->ordinal & bits) != 0;
}

static void shift_inside(const struct packet *packet, uint8_t *out, const struct layers *layers)
{
    const struct recorded *recorded = packet->recorded;
    struct mapping mapping = {.address = shift_address,
                              .context = packet,
                              .levels = MAP_INNERMOST,
                              .tunnel_ports = recorded->fence ? recorded->fence->ports : NULL};
    if (edit_map(out, recorded->length, layers, &mapping) &&
        !(recorded->flags & RECORDED_CHECKSUMS_HOLD))
        edit_fix_nested_checksums(out, recorded->length, layers, mapping.tunnel_ports);
    /* The clones share the tunnel's ends, which must not join their fragments. */
    if (layers->is_fragment)
        edit_move_fragment_id(out, layers, (uint32_t)packet->ordinal);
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
    if (UNLIKELY(recorded->flags & RECORDED_TUNNEL))
        shift_inside(packet, out, &layers);
    else if (edit_map(out, recorded->length, &layers,
                      &(struct mapping){.address = shift_address, .context = packet}) &&
             !(recorded->flags & RECORDED_CHECKSUMS_HOLD))
        edit_fix_checksums(out, recorded->length, &layers);
}
