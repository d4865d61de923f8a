/*
 * A model that supplies whole frames, as a replay does. Unlike other models it has state, so all
 * of its copies run on one worker, and it slides its schedule where they would skip.
 */
#pragma once

#include "net/packet/recorded.h"

struct feed {
    /*
     * On the worker, as a copy's frame with RECORDED_STARTS_BLOCK goes into a batch. Frames of
     * earlier batches, which have lower numbers, are no longer in use.
     */
    void (*passed)(struct feed *feed, const struct recorded *recorded, uint64_t batch);
};
