#include "scenario/source_kinds.h"

#include "protocols/http_users.h"
#include "scenario/generated_source.h"
#include "scenario/replay_source.h"
#include "traffic/replay/replay.h"

const struct source_reader source_readers[] = {
    {.model = &replay_model, .read = replay_source_read},
    {.key = "http", .keys = http_keys, .read = http_users_read},
    {.read = generated_source_read},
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
