/*
 * Writes frames of the usual layout several at a time, with vector instructions. The bytes are
 * those of frame_write(), which serves for other layouts and other processors.
 */
#pragma once

#include "net/packet/frame.h"
#include "util/lanes.h"

/* The time in a packet's stamp: `base`, and with `adds_due` the packet's own time too. */
struct stamp_time {
    nanos base;
    bool adds_due;
};

/* Whether the first LANES packets all take this route. */
static inline bool frame_lanes_share(const struct packet *packets, const struct route *route)
{
    uintptr_t differences = 0;
#pragma GCC unroll 8
    for (size_t lane = 0; lane < LANES; lane++)
        differences |= (uintptr_t)packets[lane].route ^ (uintptr_t)route;
    return differences == 0;
}

/*
 * Writes whole groups from the front, in order, for as long as they take the first packet's route,
 * whose frame must be usual. Returns the number of packets. It needs lanes_are_supported().
 */
size_t frame_lanes_write(const struct frame *frame, const struct packet *packets, size_t count,
                         struct stamp_time time, uint8_t *const *outs);
