#include "scenario/replay_source.h"

#include "traffic/replay/replay.h"

/* The second output of the first one's kind takes the servers' frames. */
static void find_server_output(struct source *source)
{
    for (size_t i = 1; i < source->output_count && !source->has_server_output; i++) {
        const struct output_spec *candidate = source->outputs[i];
        if (candidate->kind != source->outputs[0]->kind)
            continue;
        source->outputs[i] = source->outputs[1];
        source->outputs[1] = candidate;
        source->has_server_output = true;
    }
}

bool replay_source_read(const struct node *node, UNUSED const struct media *media,
                        struct source *source)
{
    struct replay_setting setting = {.folder = node->folder, .confined = node->confined};
    setting.count = (uint32_t)source_load(source, source->count, 1).copies;
    bool sends_frames = false;
    for (size_t i = 0; i < source->output_count; i++) {
        const struct output_spec *output = source->outputs[i];
        setting.on_network |= output->kind->is_network;
        setting.payloads_only |= output->kind->packet_keys != NULL;
        sends_frames |= output->kind->is_network && !output->kind->packet_keys;
        if (output->mtu && (!setting.mtu || output->mtu < setting.mtu))
            setting.mtu = output->mtu;
    }
    if (sends_frames && setting.payloads_only)
        return node_fail(*node,
                         "a replay cannot feed both an interface and a socket; use two sources");
    struct node arrivals = node_member(node, "arrivals");
    bool has_sides = false;
    if (!node_refuse(node, "size payload content stamp batch errors packet",
                     "a replay sends its capture's own frames; remove this, and rewrite them with "
                     "keys of \"arrivals\" such as \"pnat\"") ||
        !replay_open(&arrivals, setting, source, &has_sides))
        return false;
    source->batch = whole_dist_make(dist_constant(node->arena, 1), 0, 1, 1);
    if (has_sides)
        find_server_output(source);
    return true;
}
