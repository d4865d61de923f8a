#include "traffic/engine/numbering.h"

void numbering_add_used(const struct stream *stream, uint64_t *by_copy)
{
    const struct frame *frame = &stream->route->frame;
    for (const struct copies *copies = stream->copies; copies; copies = copies->next) {
        const struct cohort *cohort = &copies->cohort;
        size_t stride = (size_t)cohort->model->strands * cohort->model->strand_bytes;
        for (uint32_t rank = 0; rank < copies->count; rank++) {
            const struct strand *lead = (const struct strand *)(cohort->strands + rank * stride);
            uint32_t copy = cohort->first_copy + rank * cohort->copy_step;
            /* The top bit is the channel's. */
            by_copy[frame->layout.is_split ? frame_split_copy(frame, copy) : copy] +=
                copy < stream->lane.split_copies ? stream->lane.turns[copy].numbered
                                                 : lead->sequence & INT64_MAX;
        }
    }
}
