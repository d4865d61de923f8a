/* The back end that works everywhere: batches of frames through sendmmsg(). */
#include "io/link/af_packet.h"

#include <errno.h>
#include <netpacket/packet.h>
#include <unistd.h>

static unsigned write_frames(struct packet_port *port, const struct packet *packets, size_t count,
                             nanos sent)
{
    unsigned written = 0;
    for (size_t used = 0; written < count && used < PACKET_BUFFER_BYTES; written++) {
        const struct packet *packet = &packets[written];
        packet_write(packet, sent, port->buffer + used);
        port->pieces[written] = (struct iovec){port->buffer + used, packet->size};
        used += packet->size;
    }
    return written;
}

bool packet_port_may_retry(struct packet_port *port, int failure)
{
    struct output *output = port->base.port.output;
    if (failure == ENXIO || failure == ENODEV)
        link_output_lose(output, port->base.link);
    else if (failure != EINTR && failure != EAGAIN && failure != ENOBUFS && failure != ENOMEM &&
             failure != ENETDOWN)
        output_fail(output, "cannot send on %s: %s", port->base.link->name, strerror(failure));
    return failure == EINTR;
}

static size_t send_packets(struct port *base, struct packet *packets, size_t count, nanos sent)
{
    struct packet_port *port = (struct packet_port *)base;
    size_t done = 0;
    while (done < count && !link_port_is_dead(&port->base)) {
        unsigned frames = write_frames(port, packets + done, count - done, sent);
        int accepted = sendmmsg(port->fd, port->messages, frames, MSG_DONTWAIT);
        if (accepted > 0)
            done += (size_t)accepted;
        else if (errno == EMSGSIZE || errno == EINVAL)
            packets[done++].refusal = REFUSAL_TOO_BIG;
        else if (!packet_port_may_retry(port, errno))
            break;
    }
    return done;
}

bool packet_port_open(struct packet_port *port, const struct link *link, int type,
                      bool through_qdisc, struct error *error)
{
    port->base.link = link;
    for (size_t i = 0; i < SEND_BATCH; i++)
        port->messages[i].msg_hdr = (struct msghdr){.msg_iov = &port->pieces[i], .msg_iovlen = 1};

    /* With protocol 0 it receives nothing. */
    struct sockaddr_ll place = {.sll_family = AF_PACKET, .sll_ifindex = link->index};
    int bypass = !through_qdisc;
    int room = 1 << 20;
    port->fd = socket(AF_PACKET, type | SOCK_CLOEXEC, 0);
    if (port->fd < 0 || bind(port->fd, (struct sockaddr *)&place, sizeof place) < 0 ||
        setsockopt(port->fd, SOL_PACKET, PACKET_QDISC_BYPASS, &bypass, sizeof bypass) < 0)
        return fail_running(error, "cannot open a packet socket on %s: %s", link->name,
                            strerror(errno));
    setsockopt(port->fd, SOL_SOCKET, SO_SNDBUF, &room, sizeof room);
    return true;
}

static bool open_port(struct output *output, const struct link *link, UNUSED unsigned queue,
                      bool through_qdisc, struct error *error)
{
    static const struct port_ops ops = {.send = send_packets,
                                        .block_reason = link_port_block_reason};
    struct packet_port *port = output_add_port(output, &ops, sizeof *port);
    return packet_port_open(port, link, SOCK_RAW, through_qdisc, error);
}

void packet_port_close(struct port *base)
{
    struct packet_port *port = (struct packet_port *)base;
    if (port->fd >= 0)
        close(port->fd);
}

const struct backend packet_backend = {
    .name = "packet", .open = open_port, .close = packet_port_close};
