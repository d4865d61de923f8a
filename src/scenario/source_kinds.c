#include "scenario/source_kinds.h"

#include "protocols/http_users.h"
#include "scenario/sizes.h"
#include "scenario/source_reader.h"
#include "traffic/replay/replay.h"

static bool read_batch(struct node node, struct source *source)
{
    struct dist batch = {0};
    uint64_t constant = 0;
    bool drawn = json_is_object(node.json);
    if (drawn ? !dist_parse(node, DIMENSION_NONE, &batch)
              : !key_read(node.parent, source_keys, "batch", &constant))
        return false;
    source->batch = whole_dist_make(drawn ? batch : dist_constant(node.arena, (double)constant), 0,
                                    0, LIMIT_BATCH);
    if (source->batch.mean < 1e-3)
        return node_fail(node, "nearly every batch would be empty; raise its values to 1 or more");
    return true;
}

/* The usual source, whose packets are built from a template when a model says. */
static bool read_generated(const struct node *node, const struct media *media,
                           struct source *source)
{
    static const struct source_kind generated = {.frames = FRAMES_BUILT};
    source->kind = &generated;
    struct frame *frame = &source->frame;
    if (!frame_parse(node_member(node, "packet"), source->name, source->key, media, frame) ||
        !content_parse(node_member(node, "content"), source->key, &frame->content))
        return false;
    frame->layout.has_content = frame->content != NULL;
    if (!sizes_read(node, media, source) || !read_batch(node_member(node, "batch"), source))
        return false;
    struct rate_basis basis = source_rate_basis(source);
    sizes_describe(node, source, &basis);
    if (!model_parse(node_member(node, "arrivals"), &basis, &source->model))
        return false;
    sizes_settle(source);
    source->ends_by_itself = source->model.is_finite;
    return channel_parse(node_member(node, "errors"), source->key, &source->channel);
}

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

static bool read_replay(const struct node *node, UNUSED const struct media *media,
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

const struct source_reader source_readers[] = {
    {.model = &replay_model, .read = read_replay},
    {.key = "http", .keys = http_keys, .read = http_users_read},
    {.read = read_generated},
};

bool source_read_traffic(const struct node *node, struct source *source)
{
    const struct model_kind *own_models[LENGTH(source_readers)] = {0};
    for (size_t i = 0, count = 0; i < LENGTH(source_readers); i++)
        if (source_readers[i].model)
            own_models[count++] = source_readers[i].model;
    struct media media;
    struct node arrivals = node_member(node, "arrivals");
    if (!model_identify(arrivals, own_models, &source->model, &media))
        return false;
    const struct source_reader *reader = source_readers;
    while ((reader->model && reader->model != source->model.kind) ||
           (reader->key && !node_has(&arrivals, reader->key)))
        reader++;
    return reader->read(node, &media, source);
}
