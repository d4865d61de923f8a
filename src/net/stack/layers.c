#include "net/stack/layers.h"

#include "net/stack/build.h"

struct key layer_keys[HEADER_KINDS + 1];

__attribute__((constructor)) static void list_headers(void)
{
    for (size_t i = 0; i < HEADER_KINDS; i++)
        layer_keys[i] =
            (struct key){headers[i].name,         KEY_OBJECT,        .object = headers[i].object,
                         .keys = headers[i].keys, .is_choice = true, .help = "a header"};
}

static bool read_layer(struct build *build, const struct node *list, size_t index)
{
    struct node item = node_item(list, index);
    if (!json_is_object(item.json) || json_object_size(item.json) != 1)
        return node_fail(item, "a layer is one header and its fields, as in {\"udp\": {}}; give "
                               "each its own { }");
    if (!keys_known(item, layer_keys, NULL))
        return false;
    const struct key *key =
        keys_find(layer_keys, json_object_iter_key(json_object_iter(item.json)));
    enum header_kind kind = (enum header_kind)(key - layer_keys);
    struct node absent = item;
    absent.json = NULL;
    if (index == 0 && kind != HEADER_ETHERNET && kind != HEADER_RAW)
        build_add(build, HEADER_ETHERNET, absent);
    struct stack_layer *layer = build_add(build, kind, item);
    layer->item = item;
    layer->node = node_member(&layer->item, key->name);
    layer->salt = (uint64_t)(index + 1) << 32;
    return keys_parse(layer->node, key->keys, NULL);
}

bool layers_read(struct node list, struct frame_owner owner, struct frame *frame)
{
    struct build build;
    build_begin(&build, frame, owner, list.arena);
    if (!node_list(list, 1, LIMIT_LAYERS))
        return false;
    for (size_t i = 0; i < json_array_size(list.json); i++)
        if (!read_layer(&build, &list, i))
            return false;
    enum header_kind last = build.end[-1].kind;
    struct node absent = list;
    absent.json = NULL;
    if (owner.media->payload && last == HEADER_UDP)
        build_add(&build, HEADER_RTP, absent);
    if (!build_finish(&build))
        return false;
    if (frame->layout.header_bytes < ETHERNET_BYTES)
        return node_fail(list,
                         "%u bytes are less than an Ethernet header; begin with "
                         "{\"ethernet\": {}}",
                         frame->layout.header_bytes);
    frame->has_dst_mac |= build.layers->kind == HEADER_RAW;
    frame->has_src_mac |= build.layers->kind == HEADER_RAW;
    frame->keeps_own_macs = !frame->dst.family;
    frame->stamp_is_optional = true;
    frame->own_size = last == HEADER_RAW ? frame->layout.header_bytes : 0;
    return true;
}
