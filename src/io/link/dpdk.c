/* The back end of a DPDK port. It builds frames straight into the device's buffers. */
#include "io/batch.h"
#include "io/link/backend.h"
#include "net/dpdk/device.h"
#include "util/clock.h"
#include "util/text.h"

/* No driver tells when its queue has emptied, and closing the port would lose what is in it. */
#define DRAIN_TIME (100 * MILLISECOND)

/* A shorter frame, as a capture may hold, can stop the queue of an Intel card. */
#define LEAST_FRAME_BYTES 17

_Static_assert(DPDK_SLACK >= FRAME_SLACK, "frames are written in whole blocks");

struct dpdk_link_port {
    struct link_port base;
    struct dpdk_device *device;
    unsigned queue;
};

struct burst {
    const struct packet *packets;
    nanos sent;
};

static void write_frames(void *context, uint8_t *const *buffers, size_t count)
{
    const struct burst *burst = context;
    batch_write(burst->packets, count, (struct stamp_time){burst->sent, false}, buffers);
    for (size_t i = 0; i < count; i++)
        if (UNLIKELY(burst->packets[i].size < LEAST_FRAME_BYTES))
            memset(buffers[i] + burst->packets[i].size, 0, LEAST_FRAME_BYTES);
}

static uint32_t size_on_queue(const struct packet *packet)
{
    return packet->size < LEAST_FRAME_BYTES ? LEAST_FRAME_BYTES : packet->size;
}

/* As the kernel has it, one tag may go beyond the MTU. */
static bool fits(const struct packet *packet, uint32_t mtu)
{
    if (LIKELY(packet->size <= mtu + ETHERNET_BYTES))
        return true;
    bool is_tagged = packet->recorded
                         ? get16(recorded_bytes(packet->recorded) + 2 * MAC_BYTES) == TYPE_VLAN
                         : frame_vlan_tags(&packet->route->frame) > 0;
    return is_tagged && packet->size <= mtu + ETHERNET_BYTES + VLAN_BYTES;
}

static size_t send_packets(struct port *base, struct packet *packets, size_t count, nanos sent)
{
    const struct dpdk_link_port *port = (struct dpdk_link_port *)base;
    const struct dpdk_device *device = port->device;
    size_t done = 0;
    while (done < count && device->has_carrier) {
        uint32_t sizes[DPDK_BURST];
        size_t most = count - done < DPDK_BURST ? count - done : DPDK_BURST;
        size_t offered = 0;
        for (; offered < most && fits(&packets[done + offered], device->facts.mtu); offered++)
            sizes[offered] = size_on_queue(&packets[done + offered]);
        if (offered == 0) {
            packets[done++].refusal = REFUSAL_TOO_BIG;
            continue;
        }
        size_t taken = device->module->send(device->port, port->queue, sizes, offered, write_frames,
                                            &(struct burst){packets + done, sent});
        done += taken;
        if (taken < offered)
            break;
    }
    return done;
}

static enum refusal block_reason(struct port *port)
{
    return ((struct dpdk_link_port *)port)->device->has_carrier ? REFUSAL_QUEUE_FULL
                                                                : REFUSAL_NO_CARRIER;
}

static bool open_port(struct output *output, const struct link *link, unsigned queue,
                      UNUSED bool through_qdisc, UNUSED struct error *error)
{
    static const struct port_ops ops = {send_packets, block_reason, NULL};
    struct dpdk_link_port *port = output_add_port(output, &ops, sizeof *port);
    unsigned queues = link->device->facts.transmit_queues;
    port->base.link = link;
    port->base.mode = link->device->facts.driver;
    port->device = link->device;
    port->queue = queue % queues;
    if (queue >= queues)
        text_append(port->base.why_slower, sizeof port->base.why_slower,
                    "the threads share the card's %u transmit queue%s", queues,
                    queues > 1 ? "s" : "");
    return true;
}

static void drain(struct port *port)
{
    if (port == port->output->ports[0])
        clock_sleep(DRAIN_TIME);
}

static void close_port(UNUSED struct port *port)
{
}

const struct backend dpdk_backend = {
    .name = "dpdk", .open = open_port, .drain = drain, .close = close_port};
