/*
 * A model that supplies whole frames, as a replay does. Unlike other models it has state, so all
 * of its copies run on one worker, and it slides its schedule where they would skip.
 */
#pragma once

#include <sys/stat.h>

#include "config/node.h"
#include "net/packet/recorded.h"

struct feed {
    const struct feed_ops *ops;
    bool has_sides;   /* frames from servers take a route of their own */
    bool fixed_count; /* its copies cannot be added or removed */
};

struct feed_ops {
    /*
     * On the worker, as a copy's frame with RECORDED_STARTS_BLOCK goes into a batch. Frames of
     * earlier batches, which have lower numbers, are no longer in use.
     */
    void (*passed)(struct feed *feed, const struct recorded *recorded, uint64_t batch);

    /* The rest are for the control thread. */
    bool (*reads)(const struct feed *feed, const struct stat *file);
    void (*describe)(const struct feed *feed, json_t *report);
    const struct error *(*failure)(const struct feed *feed); /* once it has been reached, or NULL */
    void (*close)(struct feed *feed);
};
