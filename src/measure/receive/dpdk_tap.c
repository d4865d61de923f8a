/* One receive queue of a DPDK device. A frame's time is that of the poll that finds it. */
#include "measure/receive/arrivals.h"
#include "net/dpdk/device.h"
#include "util/clock.h"

_Static_assert(DPDK_BURST <= ARRIVAL_BATCH, "a burst is counted at once");

struct dpdk_tap {
    struct tap tap;
    struct arrivals *arrivals;
    struct dpdk_device *device;
    unsigned queue;
};

static bool take(struct tap *tap)
{
    struct dpdk_tap *own = (struct dpdk_tap *)tap;
    struct dpdk_frame burst[DPDK_BURST];
    struct arrived_frame frames[DPDK_BURST];
    size_t count = own->device->module->receive(own->device->port, own->queue, burst);
    if (count == 0)
        return false;
    nanos now = clock_monotonic() + tap->clock.origin;
    for (size_t i = 0; i < count; i++) {
        frames[i].bytes = burst[i].bytes;
        frames[i].length = frames[i].size = burst[i].size;
        frames[i].time = now;
        frames[i].stripped_tag = 0;
        frames[i].is_for_port = frames[i].is_timed_by_card = false;
    }
    arrivals_take(own->arrivals, tap, frames, count);
    for (size_t i = 0; i < count; i++)
        if (frames[i].layers.type == TYPE_ARP || frames[i].layers.protocol == IPPROTO_ICMPV6)
            dpdk_pass_on(own->device, burst[i]);
    return true;
}

static void release(struct tap *tap)
{
    dpdk_claim(((struct dpdk_tap *)tap)->device, false);
}

struct tap *dpdk_tap_open(struct arrivals *arrivals, struct dpdk_device *device, unsigned queue)
{
    struct dpdk_tap *own = must_allocate(1, sizeof *own);
    *own = (struct dpdk_tap){{.fd = -1, .take = take, .release = release}, arrivals, device, queue};
    dpdk_claim(device, true);
    return &own->tap;
}
