/* What the outputs that use ordinary sockets take from a packet. */
#pragma once

#include "io/socket/target.h"

/* Room for any frame, and its slack. */
#define PAYLOAD_SCRATCH_BYTES ((size_t)128 << 10)

struct payload {
    const uint8_t *bytes;
    uint32_t length;
    uint8_t traffic_class;
    int ttl; /* negative where the kernel chooses */
};

/* Of a built packet. A size too small for this socket's headers is raised. */
static inline uint32_t payload_length(const struct packet *packet)
{
    const struct frame *frame = &packet->route->frame;
    if (packet->route->keeps_payload)
        return packet->size - frame_payload_at(frame);
    uint32_t headers = packet->route->header_bytes;
    uint32_t least = socket_least_payload(frame);
    return packet->size > headers + least ? packet->size - headers : least;
}

/* The bytes may lie in `scratch`. */
static inline struct payload payload_of(const struct packet *packet, nanos sent, uint8_t *scratch)
{
    const struct recorded *recorded = packet->recorded;
    const struct frame *frame = &packet->route->frame;
    if (recorded)
        return (struct payload){recorded_bytes(recorded) + recorded->payload_at,
                                recorded->payload_bytes, recorded->traffic_class, -1};
    uint32_t length = payload_length(packet);
    struct packet resized;
    if (packet->size != frame_payload_at(frame) + length) {
        resized = *packet;
        resized.size = frame_payload_at(frame) + length;
        packet = &resized;
    }
    frame_write(frame, packet, sent, scratch);
    return (struct payload){scratch + frame_payload_at(frame), length,
                            frame_traffic_class(&frame->layout, scratch),
                            frame->has_ttl ? scratch[frame_ttl_at(frame)] : -1};
}

/* The packet's flow among those of its output, which picks its socket. */
static inline uint32_t payload_flow(const struct packet *packet)
{
    return packet->route->first_flow + packet->copy +
           (packet->recorded ? packet->recorded->flow : 0);
}
