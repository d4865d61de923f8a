#include "io/batch.h"

void batch_write(const struct packet *packets, size_t count, struct stamp_time time,
                 uint8_t *const *outs)
{
    const bool has_lanes = count >= LANES && lanes_are_supported();
    const size_t groups_start_before = has_lanes ? count - LANES + 1 : 0;
    for (size_t i = 0; i < count;) {
        const struct packet *packet = &packets[i];
        const struct route *route = packet->route;
        if (route->frame.is_usual && !packet->recorded && i < groups_start_before &&
            packet[LANES - 1].route == route && frame_lanes_share(packet, route))
            i += frame_lanes_write(&route->frame, packet, count - i, time, outs + i);
        else
            packet_write(packet, time.base + (time.adds_due ? packet->time : 0), outs[i++]);
    }
}
