#include "io/batch.h"

#include "net/stack/stack.h"

void batch_write(const struct packet *packets, size_t count, struct stamp_time time,
                 uint8_t *const *outs)
{
    const bool has_lanes = count >= LANES && lanes_are_supported();
    const size_t groups_start_before = count >= LANES ? count - LANES + 1 : 0;
    for (size_t i = 0; i < count;) {
        const struct packet *packet = &packets[i];
        const struct route *route = packet->route;
        const struct frame *frame = &route->frame;
        size_t grouped = 0;
        if (i < groups_start_before && packet[LANES - 1].route == route && !packet->recorded) {
            if (frame->is_usual && has_lanes)
                grouped = frame_lanes_write(frame, packet, count - i, time, outs + i);
            else if (frame->stack)
                grouped = stack_write_groups(frame, packet, count - i, time, outs + i);
        }
        if (grouped == 0)
            packet_write(packet, time.base + (time.adds_due ? packet->time : 0), outs[i]);
        i += grouped ? grouped : 1;
    }
}
