#include "traffic/engine/numbering.h"

typedef void flow_visitor(void *table, uint32_t flow, uint64_t used);

/* Each flow is one stream's alone, even where several draw its copy. */
static void visit_flows(const struct stream *stream, flow_visitor *visit, void *table)
{
    const struct frame *frame = &stream->route->frame;
    for (const struct copies *copies = stream->copies; copies; copies = copies->next) {
        const struct cohort *cohort = &copies->cohort;
        size_t stride = (size_t)cohort->model->strands * cohort->model->strand_bytes;
        for (uint32_t rank = 0; rank < copies->count; rank++) {
            const struct strand *lead = (const struct strand *)(cohort->strands + rank * stride);
            uint32_t copy = cohort->first_copy + rank * cohort->copy_step;
            bool is_split = copy < stream->lane.split_copies;
            if (!is_split && !frame->layout.is_split &&
                copy % stream->sent.step != stream->sent.first)
                continue;
            /* The top bit is the channel's. */
            visit(table, frame->layout.is_split ? frame_split_copy(frame, copy) : copy,
                  is_split ? stream->lane.turns[copy].numbered : lead->sequence & INT64_MAX);
        }
    }
}

static void add_used(void *by_copy, uint32_t flow, uint64_t used)
{
    ((uint64_t *)by_copy)[flow] += used;
}

void numbering_add_used(const struct stream *stream, uint64_t *by_copy)
{
    visit_flows(stream, add_used, by_copy);
}

static void publish_used(void *by_copy, uint32_t flow, uint64_t used)
{
    atomic_store(&((counter *)by_copy)[flow], used);
}

void numbering_publish_used(const struct stream *stream, counter *by_copy)
{
    visit_flows(stream, publish_used, by_copy);
}
