#include "traffic/engine/stream.h"

#include <stdlib.h>

struct stream *stream_create(const struct source *source, const struct route *route,
                             struct share drawn, struct share sent)
{
    struct stream *stream = must_allocate(1, sizeof *stream);
    stream->route = route;
    stream->fixed_size = whole_dist_is_constant(&source->size) ? source->size.least : 0;
    stream->is_plain = !source->model.feed && !source->model.is_finite && !source->channel &&
                       source->batch.least == 1 && source->batch.most == 1 &&
                       source->packets == NO_LIMIT && drawn.first == sent.first &&
                       drawn.step == sent.step;
    stream->source = source;
    stream->size_key = random_key(source->key, PURPOSE_SIZE);
    stream->batch_key = random_key(source->key, PURPOSE_BATCH);
    stream->packets_left = source->packets;
    stream->drawn = drawn;
    stream->sent = sent;
    stream->lane.count = 1;
    stream->paused = source->starts_paused;
    return stream;
}

void stream_spread(struct stream *stream, uint32_t lane, uint32_t lanes, uint32_t split_copies)
{
    struct share drawn = stream->drawn;
    struct turn *turns = must_allocate(split_copies, sizeof *turns);
    for (uint32_t copy = drawn.first; copy < split_copies; copy += drawn.step)
        turns[copy].first = (uint64_t)(lane + copy) % lanes * TURN_PACKETS;
    stream->lane = (struct lane){lane, lanes, split_copies, turns};
    stream->sent = (struct share){drawn.first + lane * drawn.step, drawn.step * lanes};
    stream->is_plain_split = stream->is_plain;
    stream->is_plain = false;
}

void copies_free(struct copies *copies)
{
    while (copies) {
        struct copies *next = copies->next;
        bulk_free(copies->cohort.strands, copies->bytes);
        free(copies);
        copies = next;
    }
}

void stream_free(struct stream *stream)
{
    if (!stream)
        return;
    copies_free(stream->copies);
    free(stream->lane.turns);
    free(stream);
}

static void start_strands(const struct source *source, const struct copies *copies)
{
    const struct model *model = &source->model;
    uint64_t arrivals_key = random_key(source->key, PURPOSE_ARRIVALS);
    char *next = copies->cohort.strands;
    for (uint32_t rank = 0; rank < copies->count; rank++) {
        uint32_t copy = copies->cohort.first_copy + rank * copies->cohort.copy_step;
        for (uint32_t member = 0; member < model->strands; member++, next += model->strand_bytes) {
            struct strand *strand = (struct strand *)next;
            strand->change = NEVER;
            strand->random = random_stream(random_key(random_key(arrivals_key, copy), member));
            model->kind->start(model->parameters, strand,
                               (struct birth){copy, source->count, source->is_staggered});
        }
    }
}

bool stream_make_copies(struct stream *stream, uint32_t from, uint32_t to, struct copies **made)
{
    const struct model *model = &stream->source->model;
    uint32_t first_rank = share_count(stream->drawn, from);
    uint32_t count = share_count(stream->drawn, to) - first_rank;
    *made = NULL;
    if (count == 0)
        return true;
    struct cohort cohort = {
        .model = model,
        .factor = &stream->pace,
        .owner = stream,
        .slots = count * model->strands,
        .first_copy = stream->drawn.first + first_rank * stream->drawn.step,
        .copy_step = stream->drawn.step,
    };
    size_t bytes = (size_t)cohort.slots * model->strand_bytes;
    cohort.strands = bulk_allocate(bytes);
    if (!cohort.strands)
        return false;
    *made = must_allocate(1, sizeof **made);
    **made = (struct copies){cohort, NULL, first_rank, count, bytes};
    start_strands(stream->source, *made);
    return true;
}
