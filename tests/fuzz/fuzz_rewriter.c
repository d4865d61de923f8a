/* The input is the largest piece to cut, and then frames, each after its lost and its kept length.
 */
#include <stdlib.h>

#include "fuzz.h"
#include "traffic/replay/reassembly.h"
#include "traffic/replay/segment.h"

static uint8_t room[ETHERNET_FRAME_ROOM];

static void require_inside(const struct layers *layers, uint32_t length)
{
    if (layers->address_bytes) {
        REQUIRE(layers->src_at + layers->address_bytes <= length);
        REQUIRE(layers->home_src_at + layers->address_bytes <= length);
        REQUIRE(layers->dst_at + layers->address_bytes <= length);
        REQUIRE(layers->final_dst_at + layers->address_bytes <= length);
    }
    REQUIRE(layers->transport_at <= length && layers->transport_at <= layers->end);
    REQUIRE(layers->splittable_at <= length && layers->splittable_at <= layers->end);
}

/* A checksum has two ways to write zero. */
static void require_alike(const uint8_t *a, const uint8_t *b, uint32_t length)
{
    for (uint32_t i = 0; i + 1 < length; i += 2)
        REQUIRE(get16(a + i) % 0xffff == get16(b + i) % 0xffff);
    REQUIRE(length % 2 == 0 || a[length - 1] == b[length - 1]);
}

/* It makes no address zero, which would then be passed over. */
static bool flip_address(UNUSED const void *context, uint8_t *address, uint32_t bytes,
                         bool is_source)
{
    if (get_number(address, bytes - 1) == 0)
        return false;
    address[bytes - 1] ^= is_source ? 0x5a : 0xc3;
    return true;
}

/* It is its own inverse. */
static struct mapping flipping(void)
{
    static uint16_t ports[UINT16_MAX + 1];
    for (uint32_t port = 0; !ports[UINT16_MAX]; port++)
        ports[port] = (uint16_t)(port ^ 0x1234);
    return (struct mapping){.address = flip_address, .ports = ports};
}

/* Adjusting a right checksum gives what computing it afresh does. */
static void require_adjusted(uint8_t *frame, uint32_t length, const struct layers *layers,
                             const struct mapping *mapping)
{
    edit_fix_nested_checksums(frame, length, layers, NULL);
    REQUIRE(!edit_checksum_is_wrong(frame, length, layers));
    REQUIRE(!edit_finds_inside(frame, length, layers, NULL, edit_checksum_is_wrong));
    edit_map(frame, length, layers, mapping);
    memcpy(room, frame, length);
    if (mapping->levels == MAP_OUTERMOST)
        edit_fix_checksums(frame, length, layers);
    else
        edit_fix_nested_checksums(frame, length, layers, NULL);
    require_alike(frame, room, length);
}

static void map_and_restore(struct bytes kept, const struct layers *layers)
{
    struct mapping mapping = flipping();
    uint32_t length = (uint32_t)kept.count;
    uint8_t *frame = copy_of(kept);
    edit_map(frame, length, layers, &mapping);
    edit_map(frame, length, layers, &mapping);
    /* Elsewhere, a group's MAC or a solicited-node group may only now have begun to follow. */
    if (layers_have_ports(layers, length) && frame[layers->dst_at] < 224)
        require_alike(frame, kept.at, length);

    require_adjusted(frame, length, layers, &mapping);
    mapping.ports = NULL;
    mapping.levels = MAP_EVERY_LEVEL;
    require_adjusted(frame, length, layers, &mapping);
    mapping.levels = MAP_INNERMOST;
    require_adjusted(frame, length, layers, &mapping);

    struct layers inner;
    if (dissect_inner(frame, length, layers, &inner)) {
        REQUIRE(inner.address_bytes && inner.src_at > layers->src_at);
        require_inside(&inner, length);
    }
    free(frame);
}

struct cutting {
    const uint8_t *whole;
    const struct layers *layers;
    uint32_t most, pieces, carried, payload_at;
};

/* The pieces carry the whole's payload, in order. */
static void take_piece(void *context, const struct ethernet_frame *piece)
{
    struct cutting *cutting = context;
    const struct layers *whole = cutting->layers;
    struct layers own;
    dissect_frame(piece->bytes, piece->length, piece->size, &own);
    REQUIRE(piece->length <= cutting->most && own.version == whole->version);
    REQUIRE(own.end == piece->length);
    cutting->pieces++;
    if (whole->end <= cutting->most)
        return;
    uint32_t at = own.is_fragment
                      ? own.splittable_at
                      : own.transport_at + 4U * (piece->bytes[own.transport_at + 12] >> 4);
    cutting->payload_at = own.is_fragment ? whole->splittable_at : at;
    if (own.is_fragment)
        REQUIRE(own.fragment_offset == whole->fragment_offset + cutting->carried);
    REQUIRE(memcmp(piece->bytes + at, cutting->whole + cutting->payload_at + cutting->carried,
                   piece->length - at) == 0);
    cutting->carried += piece->length - at;
}

static void cut(struct bytes kept, uint32_t size, const struct layers *layers, uint32_t most)
{
    static struct segmenter segmenter = {.emit = take_piece};
    struct ethernet_frame frame = {copy_of(kept), (uint32_t)kept.count, size};
    struct cutting cutting = {.whole = frame.bytes, .layers = layers, .most = most};
    segmenter.context = &cutting;
    REQUIRE(segment_frame(&segmenter, &frame, layers, most) == (cutting.pieces > 0));
    if (cutting.pieces > 0 && layers->end > most)
        REQUIRE(cutting.payload_at + cutting.carried == layers->end);
    segmenter.context = NULL;
    free(frame.bytes);
}

static void reassemble(struct reassembly *reassembly, struct bytes kept, uint32_t size,
                       struct layers layers, uint64_t *abandoned)
{
    struct ethernet_frame frame = {memcpy(room, kept.at, kept.count), (uint32_t)kept.count, size};
    if (!reassembly_add(reassembly, &frame, &layers, abandoned))
        return;
    REQUIRE(frame.length <= sizeof room && frame.length == frame.size);
    require_inside(&layers, frame.length);
}

void fuzz_rewriter(struct bytes input)
{
    static struct reassembly *reassembly;
    reassembly = reassembly ? reassembly : reassembly_create();
    uint32_t most = 82 + (uint32_t)take_number(&input, 1);
    uint64_t fragments = 0, abandoned = 0;
    while (input.count > 0) {
        uint32_t lost = (uint32_t)take_number(&input, 1);
        struct bytes kept = take_bytes(&input, take_number(&input, 2));
        uint32_t size = (uint32_t)kept.count + lost;
        uint8_t *frame = copy_of(kept);
        struct layers layers;
        dissect_frame(frame, (uint32_t)kept.count, size, &layers);
        require_inside(&layers, (uint32_t)kept.count);
        free(frame);
        map_and_restore(kept, &layers);
        cut(kept, size, &layers, most);
        fragments += layers.is_fragment;
        if (layers.is_fragment)
            reassemble(reassembly, kept, size, layers, &abandoned);
    }
    REQUIRE(abandoned + reassembly_clear(reassembly) <= fragments);
}
