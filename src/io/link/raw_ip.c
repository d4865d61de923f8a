/*
 * The back end for links with no Ethernet header, such as a tun or WireGuard. Each frame leaves as
 * the IP packet in it, and the kernel adds whatever the link has instead.
 */
#include <errno.h>
#include <netpacket/packet.h>

#include "io/link/af_packet.h"

/* The kernel wants room for the link's own kind of address, which in an IPv6 tunnel has 16 bytes.
 */
union link_address {
    struct sockaddr_ll place;
    struct sockaddr_storage room;
};

struct raw_ip_port {
    struct packet_port base;
    union link_address ipv4, ipv6;
};

/* The length of the frame's IP packet, or 0 if it has none directly after its Ethernet header. */
static uint32_t ip_length(const struct packet *packet, const uint8_t *frame)
{
    if (packet->size <= ETHERNET_BYTES)
        return 0;
    uint32_t type = get16(frame + 2 * MAC_BYTES);
    uint32_t length = packet->size - ETHERNET_BYTES;
    if (type != TYPE_IPV4 && type != TYPE_IPV6)
        return 0;
    if (!packet->recorded || length < IPV4_BYTES)
        return length;
    /* A captured frame may end with Ethernet's padding or a trailer. Offload can leave 0 here. */
    uint32_t field = get16(frame + ETHERNET_BYTES + (type == TYPE_IPV4 ? 2 : 4));
    uint32_t claimed = type == TYPE_IPV4 ? field : IPV6_BYTES + field;
    return field > 0 && claimed >= IPV4_BYTES && claimed < length ? claimed : length;
}

/* Stops before the first frame that the link cannot carry. */
static unsigned write_packets(struct raw_ip_port *port, const struct packet *packets, size_t count,
                              nanos sent)
{
    unsigned written = 0;
    for (size_t used = 0; written < count && used < PACKET_BUFFER_BYTES; written++) {
        uint8_t *frame = port->base.buffer + used;
        packet_write(&packets[written], sent, frame);
        uint32_t length = ip_length(&packets[written], frame);
        if (length == 0)
            break;
        struct msghdr *message = &port->base.messages[written].msg_hdr;
        message->msg_name = get16(frame + 2 * MAC_BYTES) == TYPE_IPV4 ? &port->ipv4 : &port->ipv6;
        message->msg_namelen = sizeof(union link_address);
        port->base.pieces[written] = (struct iovec){frame + ETHERNET_BYTES, length};
        used += packets[written].size;
    }
    return written;
}

/* WireGuard has no peer for the address, no endpoint for that peer, or finds the packet malformed.
 */
static bool is_rejection(int failure)
{
    return failure == ENOKEY || failure == EDESTADDRREQ || failure == EPROTONOSUPPORT;
}

static size_t send_packets(struct port *base, struct packet *packets, size_t count, nanos sent)
{
    struct raw_ip_port *port = (struct raw_ip_port *)base;
    size_t done = 0;
    while (done < count && !link_port_is_dead(&port->base.base)) {
        unsigned written = write_packets(port, packets + done, count - done, sent);
        if (written == 0) {
            packets[done++].refusal = REFUSAL_NOT_IP;
            continue;
        }
        int accepted = sendmmsg(port->base.fd, port->base.messages, written, MSG_DONTWAIT);
        for (int i = 0; i < accepted; i++)
            packets[done++].size = ETHERNET_BYTES + (uint32_t)port->base.pieces[i].iov_len;
        if (accepted > 0)
            continue;
        if (errno == EMSGSIZE || errno == EINVAL)
            packets[done++].refusal = REFUSAL_TOO_BIG;
        else if (is_rejection(errno))
            packets[done++].refusal =
                errno == EPROTONOSUPPORT ? REFUSAL_NOT_IP : REFUSAL_UNREACHABLE;
        else if (!packet_port_may_retry(&port->base, errno))
            break;
    }
    return done;
}

static bool open_port(struct output *output, const struct link *link, UNUSED unsigned queue,
                      bool through_qdisc, struct error *error)
{
    static const struct port_ops ops = {.send = send_packets,
                                        .block_reason = link_port_block_reason};
    struct raw_ip_port *port = output_add_port(output, &ops, sizeof *port);
    port->ipv4.place = port->ipv6.place =
        (struct sockaddr_ll){.sll_family = AF_PACKET, .sll_ifindex = link->index};
    port->ipv4.place.sll_protocol = htobe16(TYPE_IPV4);
    port->ipv6.place.sll_protocol = htobe16(TYPE_IPV6);
    return packet_port_open(&port->base, link, SOCK_DGRAM, through_qdisc, error);
}

const struct backend raw_ip_backend = {
    .name = "packet", .open = open_port, .close = packet_port_close};
