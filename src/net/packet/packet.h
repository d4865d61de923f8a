/* One packet, between the engine and an output. Its bytes are made only in the output's buffer. */
#pragma once

#include <stdbool.h>

#include "util/nanos.h"

struct recorded;
struct route;

struct packet {
    const struct route *route;
    const struct recorded *recorded; /* NULL where the route's template makes the frame */
    nanos time;                      /* when it is due, on the run's clock */
    uint64_t sequence;               /* counts the copy's packets, less the skipped ones */
    uint64_t ordinal;                /* counts them all, and keys the packet's random draws */
    uint32_t copy;
    uint32_t size;
    bool marker;            /* it starts a talkspurt */
    uint8_t refusal;        /* why an output refused it, or 0 */
    uint32_t lane_sequence; /* for its stamp, where threads split its copy */
};
