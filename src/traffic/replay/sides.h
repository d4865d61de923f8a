/*
 * Tells clients from servers in one pass. The first packet between two hosts decides, so that
 * the two directions of their traffic always leave by different ports.
 */
#pragma once

#include "net/packet/dissect.h"
#include "traffic/replay/options.h"

#define REMEMBERED_SIDES (1 << 19)

/* Zeroed, it knows nothing. Each entry is a fingerprint and a side; a newer one may replace it. */
struct sides {
    uint32_t pairs[REMEMBERED_SIDES], hosts[REMEMBERED_SIDES];
};

/* The side that sent the frame. */
enum side sides_judge(struct sides *sides, const struct ethernet_frame *frame,
                      const struct layers *layers);

/* Of the addresses and ports, in their order. */
uint64_t flow_hash(const struct ethernet_frame *frame, const struct layers *layers);
