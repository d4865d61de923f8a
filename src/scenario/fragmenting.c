#include "scenario/fragmenting.h"

#include <math.h>
#include <stdlib.h>

#include "io/output.h"
#include "net/packet/dissect.h"
#include "scenario/source_reader.h"

#define USUAL_MTU 1500
#define IPV6_FRAGMENT_BYTES 8
#define BLOCK 8 /* a fragment holds a whole number of these, unless it is the last */
#define SIZES_TRIED 16384

bool fragmenting_read(const struct node *node, struct source *source)
{
    struct node fragment = node_member(node, "fragment");
    struct frame *frame = &source->frame;
    uint64_t mtu = 0;
    if (!fragment.json || json_is_false(fragment.json))
        return true;
    if (!json_is_true(fragment.json) && !key_read(node, source_keys, "fragment", &mtu))
        return false;
    for (size_t i = 0; i < source->output_count; i++)
        if (source->outputs[i]->mtu && (!mtu || source->outputs[i]->mtu < mtu))
            mtu = source->outputs[i]->mtu;
    frame->fragment_mtu = (uint32_t)(mtu ? mtu : USUAL_MTU);
    frame->fragment_id_step = source->count | 1;
    return frame->dst.family ||
           node_fail(fragment, "only IP can be fragmented, and this frame has none; remove this");
}

/* How a source's largest frame would be cut. */
struct cut {
    uint32_t most;         /* in a fragment's frame */
    uint32_t split_at;     /* 0 where it is not one whole IP packet */
    uint32_t header_bytes; /* of each fragment */
};

/* False where every frame fits. */
static bool plan_cut(const struct source *source, struct cut *cut)
{
    if (!source->frame.fragment_mtu)
        return false;
    struct frame frame = source->frame;
    uint32_t size = source->size.most < frame.most_size ? source->size.most : frame.most_size;
    *cut = (struct cut){.most = frame_largest_within(&frame, frame.fragment_mtu)};
    if (size <= cut->most || size < (uint32_t)frame.layout.header_bytes + frame.layout.stamp_bytes +
                                        frame.layout.trailer_bytes)
        return false;
    struct layers layers;
    uint8_t *largest = must_allocate(FRAME_ROOM, 1);
    frame.layout.has_content = false;
    frame_write(&frame, &(struct packet){.size = size}, 0, largest);
    dissect_frame(largest, size, size, &layers);
    free(largest);
    cut->split_at = layers.version && layers.end == size ? layers.splittable_at : 0;
    cut->header_bytes =
        cut->split_at +
        (layers.version == 6 && !layers.fragment_header_at ? IPV6_FRAGMENT_BYTES : 0);
    return true;
}

static double overhead_of(const struct cut *cut, uint32_t size)
{
    if (size <= cut->most)
        return 0;
    uint32_t room = cut->most - cut->header_bytes;
    uint32_t each = room / BLOCK * BLOCK;
    uint32_t left = size - cut->split_at;
    uint32_t full = (left - room + each - 1) / each;
    return full * (fmax(ETHERNET_LEAST_FRAME, cut->header_bytes + each) + LINE_OVERHEAD) +
           fmax(ETHERNET_LEAST_FRAME, cut->header_bytes + left - full * each) - size;
}

void fragmenting_weigh(struct source *source)
{
    struct cut cut;
    if (!plan_cut(source, &cut) || !cut.split_at || cut.header_bytes + BLOCK > cut.most)
        return;
    bool is_drawn =
        !whole_dist_is_constant(&source->size) && !content_sets_size(source->frame.content);
    struct random random = random_stream(1);
    double sum = 0;
    for (int i = 0; is_drawn && i < SIZES_TRIED; i++)
        sum += overhead_of(&cut, whole_dist_draw(&source->size, &random));
    source->frame.fragment_overhead =
        (float)(is_drawn ? sum / SIZES_TRIED : overhead_of(&cut, (uint32_t)source->size.mean));
}

bool fragmenting_check(const struct node *node, const struct source *source)
{
    struct cut cut;
    struct node fragment = node_member(node, "fragment");
    if (!plan_cut(source, &cut))
        return true;
    if (!cut.split_at)
        return node_fail(fragment,
                         "only a frame that is one whole IP packet can be split, and this one "
                         "has padding, a wrong length or another Ethernet header first; "
                         "give a size of at most %u",
                         cut.most);
    return cut.header_bytes + BLOCK <= cut.most ||
           node_fail(fragment, "an MTU of %u leaves no room after the headers; raise it",
                     source->frame.fragment_mtu);
}
