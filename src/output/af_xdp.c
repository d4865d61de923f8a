/* The fast back end: frames are built in memory that the kernel shares, one socket for each queue.
 */
#include "output/backend.h"

#ifdef HAVE_XDP

#include <bpf/libbpf.h>
#include <errno.h>
#include <sys/mman.h>
#include <xdp/libxdp.h>
#include <xdp/xsk.h>

#include "base/clock.h"
#include "net/ethtool.h"

#define SEND_FRAMES 512
#define RECEIVE_FRAMES 256 /* a zero-copy queue receives the host's own traffic into these */
#define SMALL_FRAME_BYTES 2048
#define LARGE_FRAME_BYTES 4096
#define DRIVER_HEADROOM 256 /* of a received frame */

/* Older kernels send 32 frames a call, and may show no progress until the ring is empty. */
#define FRUITLESS_KICKS (SEND_FRAMES / 32 + 1)

#define MAX_TX_SKB_BUDGET 9
#define BUSY_ATTEMPTS 100
#define DRAIN_PATIENCE (200 * MILLISECOND)

struct xdp_port {
    struct link_port base;
    struct xsk_socket *socket;
    struct xsk_umem *umem;
    struct xsk_ring_prod transmit, fill;
    struct xsk_ring_cons completed;
    uint8_t *memory;
    size_t memory_bytes;
    uint32_t frame_bytes;
    bool zero_copy;

    uint32_t idle_count;
    uint32_t idle[SEND_FRAMES];
    struct {
        struct tally *tally;
        uint32_t size;
    } contents[SEND_FRAMES];
};

static uint32_t unsent(const struct xdp_port *port)
{
    return port->transmit.cached_prod - __atomic_load_n(port->transmit.consumer, __ATOMIC_ACQUIRE);
}

static uint32_t reclaim(struct xdp_port *port)
{
    uint32_t first = 0;
    uint32_t total = 0;
    for (uint32_t count; (count = xsk_ring_cons__peek(&port->completed, SEND_FRAMES, &first)) > 0;
         total += count) {
        for (uint32_t i = 0; i < count; i++)
            port->idle[port->idle_count++] =
                (uint32_t)*xsk_ring_cons__comp_addr(&port->completed, first + i) /
                port->frame_bytes;
        xsk_ring_cons__release(&port->completed, count);
    }
    return total;
}

static void recall_frame(struct xdp_port *port, uint32_t frame)
{
    port_recall(&port->base.port, port->contents[frame].tally, port->contents[frame].size,
                link_port_obstacle(&port->base.port));
}

static int kick(const struct xdp_port *port)
{
    return sendto(xsk_socket__fd(port->socket), NULL, 0, MSG_DONTWAIT, NULL, 0) < 0 ? errno : 0;
}

/* In copy mode the kernel sends only inside the call, and there it owns up to every drop. */
static void push(struct xdp_port *port)
{
    for (int fruitless = 0; unsent(port) > 0 && fruitless < FRUITLESS_KICKS;) {
        if (port->zero_copy && !xsk_ring_prod__needs_wakeup(&port->transmit))
            return;
        int failure = kick(port);
        bool reclaimed = reclaim(port) > 0;
        if (failure == ENXIO || failure == ENODEV)
            link_output_lose(port->base.port.output, port->base.link);
        if (failure == ENETDOWN)
            link_port_obstacle(&port->base.port);
        if (port->zero_copy || (failure && failure != EAGAIN && failure != EBUSY))
            return;
        if (failure == EBUSY && reclaimed) /* the driver dropped one, which completed last */
            recall_frame(port, port->idle[port->idle_count - 1]);
        fruitless += !reclaimed;
    }
}

static size_t send_packets(struct port *base, struct packet *packets, size_t count, nanos sent)
{
    struct xdp_port *port = (struct xdp_port *)base;
    if (link_port_is_dead(&port->base))
        return 0;
    if (port->idle_count < count)
        reclaim(port);
    uint32_t room = count < port->idle_count ? (uint32_t)count : port->idle_count;
    uint32_t first = 0;
    room = xsk_ring_prod__reserve(&port->transmit, room, &first);
    for (uint32_t i = 0; i < room; i++) {
        const struct packet *packet = &packets[i];
        uint32_t frame = port->idle[--port->idle_count];
        /* Frames at the same offset in every page would share a few cache sets. */
        uint64_t address = (uint64_t)frame * port->frame_bytes +
                           (packet->size <= 512 ? frame / 2 % 16 * CACHE_LINE : 0);
        packet_write(packet, sent, port->memory + address);
        port->contents[frame].tally = packet->route->tally;
        port->contents[frame].size = packet->size;
        *xsk_ring_prod__tx_desc(&port->transmit, first + i) =
            (struct xdp_desc){.addr = address, .len = packet->size};
    }
    xsk_ring_prod__submit(&port->transmit, room);
    push(port);
    return room;
}

static nanos tend(struct port *base, nanos now, UNUSED bool everything)
{
    struct xdp_port *port = (struct xdp_port *)base;
    if (unsent(port) == 0 || output_has_failed(base->output))
        return NEVER;
    if (link_port_is_dead(&port->base))
        return now + 100 * MILLISECOND;
    push(port);
    return now + 50 * MICROSECOND;
}

static void drain(struct port *base)
{
    struct xdp_port *port = (struct xdp_port *)base;
    nanos deadline = clock_monotonic() + DRAIN_PATIENCE;
    while (port->idle_count < SEND_FRAMES && clock_monotonic() < deadline &&
           !link_port_is_dead(&port->base)) {
        push(port);
        if (reclaim(port) > 0)
            deadline = clock_monotonic() + DRAIN_PATIENCE;
        else
            clock_sleep(100 * MICROSECOND);
    }
    for (uint32_t left = unsent(port); left > 0; left--)
        recall_frame(port, (uint32_t)xsk_ring_prod__tx_desc(&port->transmit,
                                                            port->transmit.cached_prod - left)
                                   ->addr /
                               port->frame_bytes);
}

static void close_port(struct port *base)
{
    struct xdp_port *port = (struct xdp_port *)base;
    if (port->socket)
        xsk_socket__delete(port->socket);
    if (port->umem)
        xsk_umem__delete(port->umem);
    if (port->memory)
        munmap(port->memory, port->memory_bytes);
    port->socket = NULL;
    port->umem = NULL;
    port->memory = NULL;
}

static void offer_receive_frames(struct xdp_port *port)
{
    uint32_t first = 0;
    uint32_t count = xsk_ring_prod__reserve(&port->fill, RECEIVE_FRAMES, &first);
    for (uint32_t i = 0; i < count; i++)
        *xsk_ring_prod__fill_addr(&port->fill, first + i) =
            (uint64_t)(SEND_FRAMES + i) * port->frame_bytes;
    xsk_ring_prod__submit(&port->fill, count);
}

/* Returns 0 or an errno. */
static int bind_once(struct xdp_port *port, unsigned queue, bool load_program)
{
    close_port(&port->base.port);
    port->memory_bytes =
        (size_t)(SEND_FRAMES + (port->zero_copy ? RECEIVE_FRAMES : 0)) * port->frame_bytes;
    /* One page more than the kernel is given, as slack behind the last frame. */
    size_t shared_bytes = port->memory_bytes;
    port->memory_bytes += LARGE_FRAME_BYTES;
    void *memory =
        mmap(NULL, port->memory_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED)
        return errno;
    port->memory = memory;

    struct xsk_umem_config umem = {
        .fill_size = RECEIVE_FRAMES, .comp_size = SEND_FRAMES, .frame_size = port->frame_bytes};
    struct xsk_socket_config socket = {
        .tx_size = SEND_FRAMES,
        .libxdp_flags = load_program ? 0 : XSK_LIBXDP_FLAGS__INHIBIT_PROG_LOAD,
        .bind_flags = XDP_USE_NEED_WAKEUP | (port->zero_copy ? XDP_ZEROCOPY : XDP_COPY),
    };
    int result =
        xsk_umem__create(&port->umem, memory, shared_bytes, &port->fill, &port->completed, &umem);
    if (result == 0 && port->zero_copy)
        offer_receive_frames(port);
    if (result == 0)
        result = xsk_socket__create(&port->socket, port->base.link->name, queue, port->umem, NULL,
                                    &port->transmit, &socket);
    return -result;
}

static int bind_queue(struct xdp_port *port, unsigned queue, bool zero_copy, bool load_program)
{
    /* The kernel frees a queue, and the memory that a socket locked, a moment after its close. */
    port->zero_copy = zero_copy;
    int failure = bind_once(port, queue, load_program);
    for (int attempt = 0; attempt < BUSY_ATTEMPTS && (failure == EBUSY || failure == ENOBUFS);
         attempt++) {
        clock_sleep(5 * MILLISECOND);
        failure = bind_once(port, queue, load_program);
    }
    return failure;
}

static int bind_fastest(struct xdp_port *port, unsigned queue)
{
    /* A link with a kind is virtual, and has no zero-copy driver. */
    int failure = *port->base.link->kind ? EOPNOTSUPP : bind_queue(port, queue, true, false);
    if (failure == EBUSY)
        return failure;
    if (failure == 0) {
        /* Some drivers run their zero-copy queues only while a program is attached. */
        int refusal = kick(port);
        if ((refusal != ENXIO && refusal != EINVAL) || bind_queue(port, queue, true, true) == 0)
            return 0;
    }
    return bind_queue(port, queue, false, false);
}

static bool open_port(struct output *output, const struct link *link, unsigned queue,
                      bool through_qdisc, struct error *error)
{
    static const struct port_ops ops = {send_packets, link_port_obstacle, tend};
    struct xdp_port *port = output_add_port(output, &ops, sizeof *port);
    port->base.link = link;
    for (; port->idle_count < SEND_FRAMES; port->idle_count++)
        port->idle[port->idle_count] = port->idle_count;

    /* Sizes were checked against the first MTU, and an interface can come back with a lower one. */
    uint32_t mtu = link->mtu > output->spec->mtu ? link->mtu : output->spec->mtu;
    uint32_t largest = mtu + ETHERNET_BYTES + VLAN_BYTES;
    port->frame_bytes =
        largest <= SMALL_FRAME_BYTES - DRIVER_HEADROOM ? SMALL_FRAME_BYTES : LARGE_FRAME_BYTES;
    if (through_qdisc)
        return fail_input(error, "AF_XDP cannot send through the qdisc");
    if (largest > LARGE_FRAME_BYTES)
        return fail_running(error, "the MTU of %s, %u, is more than an AF_XDP frame holds",
                            link->name, mtu);

    libbpf_set_print(NULL);
    libxdp_set_print(NULL);
    /* The kernel would bind to a queue that only receives, and then send nothing. */
    int failure = queue < ethtool_transmit_queues(link->name) ? bind_fastest(port, queue) : EINVAL;
    if (failure == EINVAL && queue == 0)
        return fail_running(error, "the kernel refuses AF_XDP on %s; it needs Linux 5.4 or later",
                            link->name);
    if (failure == EINVAL)
        return fail_running(
            error, "AF_XDP needs a queue for each thread, and %s has %u (see `ethtool -L`)",
            link->name, queue);
    if (failure == EBUSY)
        return fail_running(error, "another AF_XDP socket holds queue %u of %s", queue, link->name);
    if (failure == ENOBUFS)
        return fail_running(
            error, "AF_XDP needs more locked memory (raise `ulimit -l`, or grant CAP_IPC_LOCK)");
    /* Since Linux 6.17, one call may send a whole batch. */
    if (failure == 0)
        setsockopt(xsk_socket__fd(port->socket), SOL_XDP, MAX_TX_SKB_BUDGET, &(int){SEND_FRAMES},
                   sizeof(int));
    return failure == 0 ||
           fail_running(error, "AF_XDP is not available on %s: %s", link->name, strerror(failure));
}

static const char *mode(const struct port *base)
{
    return ((const struct xdp_port *)base)->zero_copy ? "zero-copy" : "copy";
}

const struct backend xdp_backend = {
    .name = "xdp", .open = open_port, .drain = drain, .mode = mode, .close = close_port};

#else

static bool open_port(UNUSED struct output *output, UNUSED const struct link *link,
                      UNUSED unsigned queue, UNUSED bool through_qdisc, struct error *error)
{
    return fail_running(error, "this build has no AF_XDP, because libxdp was missing");
}

const struct backend xdp_backend = {.name = "xdp", .open = open_port};

#endif
