/* The fast back end: frames are built in memory that the kernel shares, one socket for each queue.
 */
#include "io/link/backend.h"

#ifdef HAVE_XDP

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <linux/if_link.h>
#include <sys/mman.h>
#include <unistd.h>
#include <xdp/libxdp.h>
#include <xdp/xsk.h>

#include "net/host/carrier.h"
#include "net/host/ethtool.h"
#include "util/clock.h"
#include "util/log.h"
#include "util/text.h"

#define SEND_FRAMES 512
#define RECEIVE_FRAMES 256 /* a zero-copy queue receives the host's own traffic into these */
#define SMALL_FRAME_BYTES 2048
#define LARGE_FRAME_BYTES 4096
#define DRIVER_HEADROOM 256 /* of a received frame */

/* Older kernels send 32 frames a call, and may show no progress until the ring is empty. */
#define FRUITLESS_KICKS (SEND_FRAMES / 32 + 1)

#define MAX_TX_SKB_BUDGET 9
#define BUSY_ATTEMPTS 100
#define DRAIN_TIMEOUT (200 * MILLISECOND)

/* A driver refuses wake-ups for a moment around a reset, even with a carrier. */
#define WAKE_UP_ATTEMPTS 20
#define REFUSAL_TIMEOUT SECOND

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
    int program;         /* holds the attachment, or is negative */
    nanos refused_since; /* of wake-ups in a row, or 0 */

    uint32_t idle_count;
    uint32_t idle[SEND_FRAMES];
    struct {
        struct tally *tally;
        uint32_t size;
        uint32_t least_mtu;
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

/* Frames that the driver refuses to look at are not to be blamed on a full queue. */
static enum refusal block_reason(struct port *base)
{
    enum refusal refusal = link_port_block_reason(base);
    return refusal == REFUSAL_QUEUE_FULL && ((struct xdp_port *)base)->refused_since
               ? REFUSAL_OUTPUT_FAILED
               : refusal;
}

static void recall_frame(struct xdp_port *port, uint32_t frame)
{
    enum refusal refusal = block_reason(&port->base.port);
    if (refusal == REFUSAL_QUEUE_FULL && port->contents[frame].least_mtu > port->base.mtu)
        refusal = REFUSAL_TOO_BIG;
    port_recall(&port->base.port, port->contents[frame].tally, port->contents[frame].size, refusal);
}

static int kick(const struct xdp_port *port)
{
    return sendto(xsk_socket__fd(port->socket), NULL, 0, MSG_DONTWAIT, NULL, 0) < 0 ? errno : 0;
}

static bool is_refusal(int failure)
{
    return failure && failure != EAGAIN && failure != EBUSY && failure != ENOBUFS &&
           failure != EINTR;
}

static void note_wake_up(struct xdp_port *port, int failure)
{
    if (!is_refusal(failure) || link_port_block_reason(&port->base.port) == REFUSAL_NO_CARRIER)
        port->refused_since = 0;
    else if (!port->refused_since)
        port->refused_since = clock_monotonic();
    else if (clock_monotonic() - port->refused_since > REFUSAL_TIMEOUT)
        output_fail(port->base.port.output,
                    "the driver of %s has stopped taking frames through AF_XDP (%s); --backend "
                    "packet works without it",
                    port->base.link->name, strerror(failure));
}

/* In copy mode the kernel sends only inside the call, and there it owns up to every drop.
 * False if the link is down, so that it has not even looked at the newest frames. */
static bool push(struct xdp_port *port)
{
    for (int fruitless = 0, kicks = 0; unsent(port) > 0 && fruitless < FRUITLESS_KICKS;) {
        if (port->zero_copy && !xsk_ring_prod__needs_wakeup(&port->transmit))
            break;
        int failure = kick(port);
        bool reclaimed = reclaim(port) > 0;
        if ((failure == ENXIO || failure == ENODEV) && ethtool_mtu(port->base.link->name) == 0)
            link_output_lose(port->base.port.output, port->base.link);
        note_wake_up(port, failure);
        if (port->zero_copy || is_refusal(failure))
            return port->zero_copy || failure != ENETDOWN || kicks > 0;
        kicks++;
        if (failure == EBUSY && reclaimed) /* the driver dropped one, which completed last */
            recall_frame(port, port->idle[port->idle_count - 1]);
        fruitless += !reclaimed;
    }
    return true;
}

/* As for a packet socket, one VLAN tag comes on top of the MTU. */
static uint32_t least_mtu_of(const struct packet *packet)
{
    bool may_be_tagged = packet->recorded || frame_vlan_tags(&packet->route->frame) > 0;
    uint32_t headers = ETHERNET_BYTES + (may_be_tagged ? VLAN_BYTES : 0);
    return packet->size > headers ? packet->size - headers : 0;
}

/* Or they would leave when the link returns, with stamps that make that look like latency. */
static void take_back(struct xdp_port *port, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        port->idle[port->idle_count++] =
            (uint32_t)(xsk_ring_prod__tx_desc(&port->transmit, --port->transmit.cached_prod)->addr /
                       port->frame_bytes);
    __atomic_store_n(port->transmit.producer, port->transmit.cached_prod, __ATOMIC_RELEASE);
}

static size_t submit(struct xdp_port *port, const struct packet *packets, size_t count, nanos sent)
{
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
        port->contents[frame].least_mtu = least_mtu_of(packet);
        *xsk_ring_prod__tx_desc(&port->transmit, first + i) =
            (struct xdp_desc){.addr = address, .len = packet->size};
    }
    xsk_ring_prod__submit(&port->transmit, room);
    if (push(port))
        return room;
    take_back(port, room);
    return 0;
}

/* The kernel does not hold these frames to the MTU, and a driver may cut or drop them unasked. */
static size_t send_packets(struct port *base, struct packet *packets, size_t count, nanos sent)
{
    struct xdp_port *port = (struct xdp_port *)base;
    size_t done = 0;
    while (done < count && !link_port_is_dead(&port->base)) {
        uint32_t mtu = atomic_load_explicit(&port->base.mtu, memory_order_relaxed);
        size_t end = done;
        while (end < count && least_mtu_of(&packets[end]) <= mtu &&
               packets[end].size <= port->frame_bytes)
            end++;
        done += end > done ? submit(port, packets + done, end - done, sent) : 0;
        if (done < end || done == count)
            break;
        packets[done++].refusal = REFUSAL_TOO_BIG;
    }
    return done;
}

static nanos flush(struct port *base, nanos now, UNUSED bool everything)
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
    nanos deadline = clock_monotonic() + DRAIN_TIMEOUT;
    while (port->idle_count < SEND_FRAMES && clock_monotonic() < deadline &&
           !link_port_is_dead(&port->base)) {
        push(port);
        if (reclaim(port) > 0)
            deadline = clock_monotonic() + DRAIN_TIMEOUT;
        else
            clock_sleep(100 * MICROSECOND);
    }
    for (uint32_t left = unsent(port); left > 0; left--)
        recall_frame(port, (uint32_t)xsk_ring_prod__tx_desc(&port->transmit,
                                                            port->transmit.cached_prod - left)
                                   ->addr /
                               port->frame_bytes);
}

static void unbind(struct xdp_port *port)
{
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

static void detach_program(struct xdp_port *port)
{
    if (port->program >= 0)
        close(port->program);
    port->program = -1;
}

static void close_port(struct port *base)
{
    unbind((struct xdp_port *)base);
    detach_program((struct xdp_port *)base);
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
static int bind_once(struct xdp_port *port, unsigned queue)
{
    unbind(port);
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
        .libxdp_flags = XSK_LIBXDP_FLAGS__INHIBIT_PROG_LOAD,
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

static int bind_queue(struct xdp_port *port, unsigned queue, bool zero_copy)
{
    /* The kernel frees a queue, and the memory that a socket locked, a moment after its close. */
    port->zero_copy = zero_copy;
    port->base.mode = zero_copy ? "zero-copy" : "copy";
    int failure = bind_once(port, queue);
    for (int attempt = 0; attempt < BUSY_ATTEMPTS && (failure == EBUSY || failure == ENOBUFS);
         attempt++) {
        clock_sleep(5 * MILLISECOND);
        failure = bind_once(port, queue);
    }
    return failure;
}

/* Binding, attaching and detaching can each reset the card. Returns 0 or an errno. */
static int await_reset(const struct xdp_port *port)
{
    struct error ignored;
    const struct link *link = port->base.link;
    return !link->has_carrier || carrier_await(link->name, &ignored) ? 0 : EINTR;
}

/* A bind proves nothing: some drivers take it, and then refuse every wake-up. */
static int try_wake_up(const struct xdp_port *port)
{
    for (int attempt = 1;; attempt++) {
        if (await_reset(port) == EINTR)
            return EINTR;
        bool has_carrier = ethtool_has_carrier(port->base.link->name);
        int failure = kick(port);
        if (!is_refusal(failure))
            return 0;
        if (failure != ENETDOWN || !has_carrier || attempt == WAKE_UP_ATTEMPTS)
            return failure;
        clock_sleep(5 * MILLISECOND);
    }
}

/* Some drivers run their zero-copy queues only under a program. This one passes every frame, and
 * stays while the descriptor is open, so no end of the process leaves it behind. Or -errno. */
static int attach_program(int link_index)
{
    const struct bpf_insn pass[] = {
        {.code = BPF_ALU64 | BPF_MOV | BPF_K, .dst_reg = BPF_REG_0, .imm = XDP_PASS},
        {.code = BPF_JMP | BPF_EXIT},
    };
    int program = bpf_prog_load(BPF_PROG_TYPE_XDP, "freshet", "", pass, LENGTH(pass), NULL);
    if (program < 0)
        return program;
    struct bpf_link_create_opts in_driver = {.sz = sizeof in_driver, .flags = XDP_FLAGS_DRV_MODE};
    int attachment = bpf_link_create(program, link_index, BPF_XDP, &in_driver);
    close(program);
    return attachment;
}

#define EXPLAIN(port, ...)                                                                         \
    text_append((port)->base.why_slower, sizeof((port)->base.why_slower), __VA_ARGS__)

static int try_with_program(struct xdp_port *port)
{
    port->program = attach_program(port->base.link->index);
    if (port->program < 0) {
        EXPLAIN(port,
                "zero copy needs an XDP program with this driver, and none can be attached: %s",
                port->program == -EPERM ? "that needs CAP_BPF and CAP_NET_ADMIN"
                                        : strerror(-port->program));
        return -port->program;
    }
    log_info("the driver of %s needs an XDP program for zero copy, so one is attached",
             port->base.link->name);
    return try_wake_up(port);
}

/* Returns 0, or an errno with `why_slower` set. */
static int bind_zero_copy(struct xdp_port *port, unsigned queue)
{
    int failure = bind_queue(port, queue, true);
    if (failure) {
        EXPLAIN(port, "the driver has no zero-copy mode");
        if (failure != EOPNOTSUPP)
            EXPLAIN(port, " here: %s", strerror(failure));
        return failure;
    }
    failure = try_wake_up(port);
    if (failure && !ethtool_has_carrier(port->base.link->name))
        EXPLAIN(port, "zero copy cannot be tried without a carrier");
    else if (failure && failure != EINTR && queue == 0)
        failure = try_with_program(port);
    if (failure && !*port->base.why_slower)
        EXPLAIN(port, "the driver refuses to send with zero copy: %s", strerror(failure));
    return failure;
}

static int bind_fastest(struct xdp_port *port, unsigned queue)
{
    /* A link with a kind is virtual, and has no zero-copy driver. */
    const struct xdp_port *first = (const struct xdp_port *)port->base.port.output->ports[0];
    if (!*port->base.link->kind && (queue == 0 || first->zero_copy)) {
        int failure = bind_zero_copy(port, queue);
        bool is_queue_taken = failure == EBUSY && !port->socket;
        if (failure == 0 || failure == EINTR || is_queue_taken)
            return failure;
        close_port(&port->base.port);
    }
    int failure = bind_queue(port, queue, false);
    if (failure == 0)
        failure = try_wake_up(port);
    return failure == ENETDOWN && !ethtool_has_carrier(port->base.link->name) ? 0 : failure;
}

static bool open_port(struct output *output, const struct link *link, unsigned queue,
                      bool through_qdisc, struct error *error)
{
    static const struct port_ops ops = {send_packets, block_reason, flush};
    struct xdp_port *port = output_add_port(output, &ops, sizeof *port);
    port->base.link = link;
    port->program = -1;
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
    if (failure == EINTR) {
        output_fail(output, "interrupted while waiting for a carrier on %s", link->name);
        *error = output->failure;
        return false;
    }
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

static bool holds_frames(const struct port *base)
{
    return unsent((const struct xdp_port *)base) > 0;
}

const struct backend xdp_backend = {.name = "xdp",
                                    .open = open_port,
                                    .drain = drain,
                                    .holds_frames = holds_frames,
                                    .close = close_port};

#else

static bool open_port(UNUSED struct output *output, UNUSED const struct link *link,
                      UNUSED unsigned queue, UNUSED bool through_qdisc, struct error *error)
{
    return fail_running(error, "this build has no AF_XDP, because libxdp was missing");
}

const struct backend xdp_backend = {.name = "xdp", .open = open_port};

#endif
