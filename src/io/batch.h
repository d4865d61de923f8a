/* Writes a batch of packets at once, which is faster than packet_write() for each. */
#pragma once

#include "io/output.h"
#include "net/packet/frame_lanes.h"

/* Each goes to its entry of `outs`, in order, and perhaps with FRAME_SLACK more bytes. */
void batch_write(const struct packet *packets, size_t count, struct stamp_time time,
                 uint8_t *const *outs);
