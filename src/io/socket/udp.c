/* Payloads through ordinary UDP sockets, which need no privileges. Each worker has a pool of them.
 */
#include <errno.h>
#include <linux/sockios.h>
#include <netinet/udp.h>
#include <stdalign.h>
#include <stdlib.h>
#include <sys/ioctl.h>

#include "io/socket/path.h"
#include "io/socket/udp_sockets.h"
#include "util/clock.h"
#include "util/log.h"

#define BUFFER_BYTES ((size_t)64 << 10)
#define MOST_SEGMENTS 64
#define MOST_OFFLOAD_BYTES 65000
#define PROBE_EVERY (500 * MILLISECOND)

struct udp {
    struct connector connector;
    bool is_unrouted; /* a group that only a source's address can give a link */
    bool is_to_many;  /* a group or a broadcast, whose answers no connected socket hears */
    bool shares_ports;
    struct path path;
    struct replies *replies;
    const char *why_no_gso;
    uint32_t flows;
    uint64_t packets_at_last_watch;
    counter rejections; /* ICMP errors that came back; any thread may add to it */
    bool warned_of_rejections;
};

/* Consecutive packets of one flow, size, traffic class and TTL, which the kernel will cut apart. */
struct datagram {
    struct iovec bytes;
    uint32_t segments, segment_bytes;
    int traffic_class, ttl;
    alignas(struct cmsghdr) char control[3 * CMSG_SPACE(sizeof(int))];
};

struct unconfirmed {
    struct tally *tally;
    uint32_t size;
    int fd;
    bool starts_datagram;
};

struct udp_port {
    struct port port;
    struct udp *udp;
    struct udp_sockets sockets;
    uint32_t largest_segment; /* that may be offloaded */
    nanos probed_at;
    struct link_cache cache;
    enum path_state state; /* as of the last send */
    bool was_confirmed; /* the next hop, at the last send; `unconfirmed` is then only that batch */
    struct unconfirmed *unconfirmed;
    size_t unconfirmed_count, unconfirmed_capacity;
    struct mmsghdr messages[SEND_BATCH];
    struct datagram datagrams[SEND_BATCH];
    uint8_t frame[PAYLOAD_SCRATCH_BYTES];
    uint8_t payloads[2 * BUFFER_BYTES];
};

static int socket_for(struct udp_port *port, const struct packet *packet)
{
    return udp_sockets_find(&port->sockets, packet, port->frame);
}

static void add_control(struct msghdr *message, int level, int type, const void *value, size_t size)
{
    struct cmsghdr *header =
        (struct cmsghdr *)((char *)message->msg_control + message->msg_controllen);
    *header = (struct cmsghdr){.cmsg_len = CMSG_LEN(size), .cmsg_level = level, .cmsg_type = type};
    memcpy(CMSG_DATA(header), value, size);
    message->msg_controllen += CMSG_SPACE(size);
}

static struct msghdr message_for(const struct udp_port *port, struct datagram *datagram)
{
    struct msghdr message = {
        .msg_iov = &datagram->bytes, .msg_iovlen = 1, .msg_control = datagram->control};
    bool ipv6 = port->udp->path.destination.family == AF_INET6;
    uint16_t segment_bytes = (uint16_t)datagram->segment_bytes;
    if (datagram->segments > 1)
        add_control(&message, SOL_UDP, UDP_SEGMENT, &segment_bytes, sizeof segment_bytes);
    if (datagram->traffic_class)
        add_control(&message, ipv6 ? SOL_IPV6 : SOL_IP, ipv6 ? IPV6_TCLASS : IP_TOS,
                    &datagram->traffic_class, sizeof(int));
    if (datagram->ttl >= 0)
        add_control(&message, ipv6 ? SOL_IPV6 : SOL_IP, ipv6 ? IPV6_HOPLIMIT : IP_TTL,
                    &datagram->ttl, sizeof(int));
    return message;
}

static bool can_join(const struct udp_port *port, const struct datagram *last, struct payload next)
{
    return last->segment_bytes == next.length && last->traffic_class == next.traffic_class &&
           last->ttl == next.ttl && next.length > 0 && next.length <= port->largest_segment &&
           last->segments < MOST_SEGMENTS &&
           last->bytes.iov_len + next.length <= MOST_OFFLOAD_BYTES;
}

/* Fills `messages` from the packets at the front that share `fd`, which is the first one's. */
static unsigned gather(struct udp_port *port, int fd, const struct packet *packets, size_t count,
                       nanos sent)
{
    unsigned gathered = 0;
    size_t used = 0;
    for (const struct packet *packet = packets;
         packet < packets + count && used < BUFFER_BYTES &&
         (packet == packets || socket_for(port, packet) == fd);
         packet++) {
        struct payload payload = payload_of(packet, sent, port->frame);
        uint32_t length = payload.length;
        memcpy(port->payloads + used, payload.bytes, length);
        if (gathered == 0 || !can_join(port, &port->datagrams[gathered - 1], payload))
            port->datagrams[gathered++] = (struct datagram){.bytes.iov_base = port->payloads + used,
                                                            .segment_bytes = length,
                                                            .traffic_class = payload.traffic_class,
                                                            .ttl = payload.ttl};
        port->datagrams[gathered - 1].bytes.iov_len += length;
        port->datagrams[gathered - 1].segments++;
        used += length;
    }
    for (unsigned i = 0; i < gathered; i++)
        port->messages[i].msg_hdr = message_for(port, &port->datagrams[i]);
    return gathered;
}

/* Returns the packets in the first `accepted` datagrams. */
static size_t note_accepted(struct udp_port *port, struct packet *packets, int accepted, int fd)
{
    struct packet *packet = packets;
    struct unconfirmed *entry = port->unconfirmed + port->unconfirmed_count;
    for (int i = 0; i < accepted; i++)
        for (uint32_t segment = 0; segment < port->datagrams[i].segments; segment++, packet++) {
            packet->size = packet->route->header_bytes + port->datagrams[i].segment_bytes;
            *entry++ = (struct unconfirmed){packet->route->tally, packet->size, fd, segment == 0};
        }
    port->unconfirmed_count += (size_t)(packet - packets);
    return (size_t)(packet - packets);
}

static size_t transmit(struct udp_port *port, struct packet *packets, size_t count, nanos sent)
{
    size_t done = 0;
    port->unconfirmed = must_reserve(port->unconfirmed, &port->unconfirmed_capacity,
                                     port->unconfirmed_count + count, sizeof *port->unconfirmed);
    for (bool retried = false; done < count;) {
        int fd = socket_for(port, &packets[done]);
        unsigned offered = gather(port, fd, packets + done, count - done, sent);
        int accepted = sendmmsg(fd, port->messages, offered, MSG_DONTWAIT);
        int failure = accepted < 0 ? errno : 0;
        done += note_accepted(port, packets + done, accepted, fd);
        /* A short count hides its error. */
        if (failure ? failure == ENOBUFS : accepted < (int)offered)
            path_note_refusal(&port->udp->path);
        if (failure == EINTR)
            continue;
        if (failure == EAGAIN || failure == ENOBUFS || failure == ENOMEM)
            break;
        if ((failure == EINVAL || failure == EIO || failure == EMSGSIZE) &&
            port->datagrams[0].segments > 1) {
            port->largest_segment = port->datagrams[0].segment_bytes - 1;
        } else if (failure && !retried) {
            /* An ICMP error fails the next send, which is not its cause. */
            replies_absorb_rejections(fd, &port->udp->rejections);
            retried = true;
            continue;
        } else if (failure) {
            packets[done++].refusal = failure == EMSGSIZE ? REFUSAL_TOO_BIG : REFUSAL_UNREACHABLE;
        }
        retried = false;
    }
    return done;
}

/* The last batch may have met a dead link, which discards it or holds it for a lost neighbour. */
static void recall_last_batch(struct udp_port *port)
{
    uint64_t datagrams = 0;
    for (size_t i = 0; i < port->unconfirmed_count; i++)
        datagrams += port->unconfirmed[i].starts_datagram;
    uint64_t discarded = path_claim_drops(&port->udp->path, datagrams);
    for (size_t i = port->unconfirmed_count; i-- > 0;) {
        const struct unconfirmed *entry = &port->unconfirmed[i];
        int held = 0;
        if (discarded > 0 || (ioctl(entry->fd, SIOCOUTQ, &held) == 0 && held > 0))
            port_recall(&port->port, entry->tally, entry->size, REFUSAL_NO_CARRIER);
        discarded -= discarded > 0 && entry->starts_datagram;
    }
}

/* Takes back what was sent while the next hop was unconfirmed, or as the carrier went. */
static void recall_unconfirmed(struct port *base)
{
    struct udp_port *port = (struct udp_port *)base;
    if (port->was_confirmed && port->unconfirmed_count > 0)
        recall_last_batch(port);
    for (size_t i = 0; !port->was_confirmed && i < port->unconfirmed_count; i++)
        port_recall(base, port->unconfirmed[i].tally, port->unconfirmed[i].size,
                    REFUSAL_UNREACHABLE);
    port->unconfirmed_count = 0;
}

static size_t send_packets(struct port *base, struct packet *packets, size_t count, nanos sent)
{
    struct udp_port *port = (struct udp_port *)base;
    enum path_state state = port->udp->path.state;
    if (!path_is_running(&port->udp->path, port->sockets.pool[0], &port->cache))
        state = PATH_NO_CARRIER;
    port->state = state;
    if (state == PATH_GOOD || state == PATH_UNCONFIRMED) {
        if (state == PATH_GOOD || port->was_confirmed)
            port->unconfirmed_count = 0;
        port->was_confirmed = state == PATH_GOOD;
        return transmit(port, packets, count, sent);
    }
    recall_unconfirmed(base);
    /* The kernel looks for a neighbour only while it has a packet for it. */
    if (state == PATH_NO_NEIGHBOUR && llabs(sent - port->probed_at) > PROBE_EVERY) {
        port->probed_at = sent;
        struct packet probe = packets[0];
        transmit(port, &probe, 1, sent);
        port->unconfirmed_count = 0;
    }
    return 0;
}

static enum refusal block_reason(struct port *base)
{
    enum path_state state = ((struct udp_port *)base)->state;
    return state == PATH_NO_CARRIER     ? REFUSAL_NO_CARRIER
           : state == PATH_NO_NEIGHBOUR ? REFUSAL_UNREACHABLE
                                        : REFUSAL_QUEUE_FULL;
}

static nanos flush(struct port *base, nanos now, UNUSED bool everything)
{
    return nanos_add(now, udp_sockets_sweep(&((struct udp_port *)base)->sockets));
}

static bool open_port(struct output *output, struct error *error)
{
    static const struct port_ops ops = {send_packets, block_reason, flush};
    struct udp_port *port = output_add_port(output, &ops, sizeof *port);
    struct udp *udp = port->udp = output->state;
    port->largest_segment = udp->why_no_gso ? 0 : MOST_OFFLOAD_BYTES;
    return udp_sockets_open(&port->sockets, &udp->connector, udp->replies, udp->is_unrouted) ||
           fail_running(error, "cannot send to %s: %s; check the address and the route to it",
                        output->spec->target, strerror(errno));
}

static const struct key keys[] = {
    {"udp", KEY_TEXT, FLAG("to", "HOST:PORT"),
     .help = "send through UDP sockets, with no privileges"},
    {0},
};

static bool parse(const struct node *node, struct output_spec *spec)
{
    return socket_target_parse(node_member(node, "udp"), false, spec);
}

static bool open_output(struct output *output, struct error *error)
{
    struct udp *udp = output->state = must_allocate(1, sizeof *udp);
    if (!connector_init(&udp->connector, output->spec, error))
        return false;
    udp->path.destination = socket_address_host(&udp->connector.remote);
    udp->path.zone = udp->connector.remote.link;
    struct mac group;
    struct next_hop hop;
    bool is_group = address_group_mac(&udp->path.destination, &group);
    bool is_routed = netlink_route(&udp->path.destination, udp->path.zone, &hop);
    udp->is_to_many = is_group || (is_routed && hop.is_broadcast);
    udp->is_unrouted =
        udp->path.destination.family == AF_INET && is_group && !udp->path.zone && !is_routed;
    path_watch(&udp->path, false);
    udp->why_no_gso = path_why_no_gso(&udp->path);
    udp->replies = replies_create(&udp->rejections);
    for (unsigned i = 0; i < output->settings.threads; i++)
        if (!open_port(output, error))
            return false;
    return replies_start(udp->replies, error);
}

static bool may_have_no_ttl(const struct frame *frame)
{
    if (frame->ttl_range)
        return range_least(frame->ttl_range) == 0;
    return frame->has_ttl && frame_headers(frame)[frame_ttl_at(frame)] == 0;
}

static bool prepare(struct output *output, struct route *route, uint32_t copies,
                    struct error *error)
{
    struct udp *udp = output->state;
    if (udp->path.destination.family == AF_INET && may_have_no_ttl(&route->frame))
        return fail_input(error,
                          "\"%s\" has a TTL of 0, which an IPv4 socket cannot send; give 1 or more",
                          route->source_name);
    if (udp->is_unrouted && !route->frame.has_src) {
        const struct endpoint *group = &output->spec->socket->endpoint;
        return fail_running(error,
                            "there is no route to %s; name the interface, as in %s%%eth0:%u, or "
                            "give its address with --src",
                            group->host, group->host, group->port);
    }
    for (unsigned i = 0; route->frame.has_src_port && !udp->shares_ports && i < output->port_count;
         i++)
        udp_sockets_share_ports(&((struct udp_port *)output->ports[i])->sockets);
    udp->shares_ports |= route->frame.has_src_port;
    route->header_bytes = socket_header_bytes(output->spec->socket, &route->frame);
    route->first_flow = udp->flows;
    udp->flows += copies;
    if (route->lease)
        bindings_make_room();
    return true;
}

static void bind_ahead(struct route *route, const struct route_copies *copies)
{
    udp_sockets_bind_ahead(&((struct udp_port *)route->port)->sockets, route, copies);
}

static uint64_t count_sent(const struct output *output)
{
    uint64_t packets = 0;
    for (unsigned i = 0; i < output->port_count; i++)
        packets += counter_read(&output->ports[i]->tally.packets);
    return packets;
}

static void warn_of_rejections(struct output *output)
{
    struct udp *udp = output->state;
    if (counter_read(&udp->rejections) > 0 && !udp->warned_of_rejections) {
        log_warning("%s answers that the port is closed or out of reach; sending goes on",
                    output->spec->target);
        udp->warned_of_rejections = true;
    }
}

static void watch(struct output *output)
{
    struct udp *udp = output->state;
    uint64_t packets = count_sent(output);
    path_watch(&udp->path, packets != udp->packets_at_last_watch);
    udp->packets_at_last_watch = packets;
    connector_log_warnings(&udp->connector);
    warn_of_rejections(output);
}

static void drain(struct output *output)
{
    struct udp *udp = output->state;
    const struct path *path = &udp->path;
    watch(output);
    while (path->state == PATH_UNCONFIRMED && path->unconfirmed_since) {
        clock_sleep(10 * MILLISECOND);
        watch(output);
    }
    for (unsigned i = 0; i < output->port_count && path->state != PATH_GOOD; i++)
        recall_unconfirmed(output->ports[i]);
    replies_finish(udp->replies, count_sent(output));
    warn_of_rejections(output);
}

static struct socket_stats count_all(const struct output *output)
{
    const struct udp *udp = output->state;
    struct udp_stats *stats = must_allocate(1, sizeof *stats);
    stats->rejections = counter_read(&udp->rejections);
    stats->replies = replies_count(udp->replies, output->settings.lists_histograms);
    stats->replies.measured = !udp->is_to_many;
    return (struct socket_stats){.udp = stats};
}

static void describe(const struct output *output, json_t *report)
{
    const char *why_no_gso = ((const struct udp *)output->state)->why_no_gso;
    json_object_update_new(report, json_pack("{ss ss ss*}", "backend", "socket", "mode",
                                             why_no_gso ? "no GSO" : "GSO", "reason", why_no_gso));
}

static void close_output(struct output *output)
{
    struct udp *udp = output->state;
    replies_free(udp->replies);
    for (unsigned i = 0; i < output->port_count; i++) {
        struct udp_port *port = (struct udp_port *)output->ports[i];
        udp_sockets_close(&port->sockets);
        free(port->unconfirmed);
    }
    connector_free(&udp->connector);
}

const struct output_kind udp_output = {
    .name = "udp",
    .keys = keys,
    .is_network = true,
    .is_framed = true,
    .packet_keys = "src src_port dscp ecn ttl",
    .parse = parse,
    .open = open_output,
    .prepare = prepare,
    .bind_ahead = bind_ahead,
    .watch = watch,
    .drain = drain,
    .count = count_all,
    .describe = describe,
    .close = close_output,
};
