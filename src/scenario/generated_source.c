#include "scenario/generated_source.h"

#include "scenario/content_reader.h"
#include "scenario/sizes.h"
#include "scenario/source_reader.h"
#include "util/limits.h"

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

bool generated_source_read(const struct node *node, const struct media *media,
                           struct source *source)
{
    static const struct source_kind generated = {.frames = FRAMES_BUILT};
    source->kind = &generated;
    if (!frame_parse(node_member(node, "packet"), source->name, source->key, media,
                     &source->frame) ||
        !content_read(node_member(node, "content"), source) || !sizes_read(node, media, source) ||
        !read_batch(node_member(node, "batch"), source))
        return false;
    struct rate_basis basis = source_rate_basis(source);
    sizes_describe(node, source, &basis);
    if (!model_parse(node_member(node, "arrivals"), &basis, &source->model))
        return false;
    sizes_settle(source);
    source->ends_by_itself = source->model.is_finite;
    return channel_parse(node_member(node, "errors"), source->key, &source->channel);
}
