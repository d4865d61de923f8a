/* The back end that works everywhere: batches of frames through sendmmsg(). */
#include <errno.h>
#include <netpacket/packet.h>
#include <unistd.h>

#include "io/link/backend.h"

#define BUFFER_BYTES ((size_t)128 << 10)

struct packet_port {
    struct link_port base;
    int fd;
    struct mmsghdr messages[SEND_BATCH];
    struct iovec pieces[SEND_BATCH];
    uint8_t buffer[2 * BUFFER_BYTES];
};

static unsigned write_frames(struct packet_port *port, const struct packet *packets, size_t count,
                             nanos sent)
{
    unsigned written = 0;
    for (size_t used = 0; written < count && used < BUFFER_BYTES; written++) {
        const struct packet *packet = &packets[written];
        packet_write(packet, sent, port->buffer + used);
        port->pieces[written] = (struct iovec){port->buffer + used, packet->size};
        used += packet->size;
    }
    return written;
}

static size_t send_packets(struct port *base, struct packet *packets, size_t count, nanos sent)
{
    struct packet_port *port = (struct packet_port *)base;
    size_t done = 0;
    while (done < count && !link_port_is_dead(&port->base)) {
        unsigned frames = write_frames(port, packets + done, count - done, sent);
        int accepted = sendmmsg(port->fd, port->messages, frames, MSG_DONTWAIT);
        if (accepted > 0) {
            done += (size_t)accepted;
        } else if (errno == EMSGSIZE || errno == EINVAL) {
            packets[done++].refusal = REFUSAL_TOO_BIG;
        } else if (errno == EAGAIN || errno == ENOBUFS || errno == ENOMEM || errno == ENETDOWN) {
            break;
        } else if (errno == ENXIO || errno == ENODEV) {
            link_output_lose(base->output, port->base.link);
            break;
        } else if (errno != EINTR) {
            output_fail(base->output, "cannot send on %s: %s", port->base.link->name,
                        strerror(errno));
            break;
        }
    }
    return done;
}

static bool open_port(struct output *output, const struct link *link, UNUSED unsigned queue,
                      bool through_qdisc, struct error *error)
{
    static const struct port_ops ops = {send_packets, link_port_block_reason, NULL};
    struct packet_port *port = output_add_port(output, &ops, sizeof *port);
    port->base.link = link;
    for (size_t i = 0; i < SEND_BATCH; i++)
        port->messages[i].msg_hdr = (struct msghdr){.msg_iov = &port->pieces[i], .msg_iovlen = 1};

    /* With protocol 0 it receives nothing. */
    struct sockaddr_ll place = {.sll_family = AF_PACKET, .sll_ifindex = link->index};
    int bypass = !through_qdisc;
    int room = 1 << 20;
    port->fd = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);
    if (port->fd < 0 || bind(port->fd, (struct sockaddr *)&place, sizeof place) < 0 ||
        setsockopt(port->fd, SOL_PACKET, PACKET_QDISC_BYPASS, &bypass, sizeof bypass) < 0)
        return fail_running(error, "cannot open a packet socket on %s: %s", link->name,
                            strerror(errno));
    setsockopt(port->fd, SOL_SOCKET, SO_SNDBUF, &room, sizeof room);
    return true;
}

static void close_port(struct port *base)
{
    struct packet_port *port = (struct packet_port *)base;
    if (port->fd >= 0)
        close(port->fd);
}

const struct backend packet_backend = {.name = "packet", .open = open_port, .close = close_port};
