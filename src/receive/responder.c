#include "receive/responder.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <netinet/icmp6.h>
#include <stdalign.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/limits.h"
#include "packet/discovery.h"

struct responder {
    struct tap tap;
    struct mac mac;
    struct address_span *spans;
    size_t span_count, span_capacity;
};

static bool covers(const struct address_span *span, const struct address *address)
{
    size_t length = address_length(address);
    return span->first.family == address->family &&
           memcmp(span->first.bytes, address->bytes, length) <= 0 &&
           memcmp(address->bytes, span->last.bytes, length) <= 0;
}

void responder_add(struct tap *responder, const struct address_span *span)
{
    struct responder *own = (struct responder *)responder;
    for (size_t i = own->span_count; i-- > 0;)
        if (covers(&own->spans[i], &span->first) && covers(&own->spans[i], &span->last))
            return;
    if (own->span_count == LIMIT_ANSWERED_RANGES)
        return;
    own->spans = must_reserve(own->spans, &own->span_capacity, own->span_count + 1, sizeof *span);
    own->spans[own->span_count++] = *span;
}

/* The kernel takes the outer tag off, and the answer needs it. Returns where the frame now starts.
 */
static uint8_t *restore_tag(struct msghdr *message, uint8_t *frame)
{
    struct tpacket_auxdata extra = {0};
    const struct cmsghdr *part = CMSG_FIRSTHDR(message);
    if (part && part->cmsg_level == SOL_PACKET && part->cmsg_type == PACKET_AUXDATA)
        memcpy(&extra, CMSG_DATA(part), sizeof extra);
    if (!(extra.tp_status & TP_STATUS_VLAN_VALID))
        return frame;
    uint8_t *start = memmove(frame - VLAN_BYTES, frame, 2 * MAC_BYTES);
    put16(start + 2 * MAC_BYTES,
          extra.tp_status & TP_STATUS_VLAN_TPID_VALID ? extra.tp_vlan_tpid : TYPE_VLAN);
    put16(start + 2 * MAC_BYTES + 2, extra.tp_vlan_tci);
    return start;
}

static bool take(struct tap *tap, UNUSED struct meter *meter)
{
    const struct responder *own = (const struct responder *)tap;
    uint8_t buffer[VLAN_BYTES + DISCOVERY_MOST_BYTES];
    alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(struct tpacket_auxdata))];
    struct iovec piece = {buffer + VLAN_BYTES, DISCOVERY_MOST_BYTES};
    struct msghdr message = {.msg_iov = &piece,
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = sizeof control};
    ssize_t length = recvmsg(tap->fd, &message, MSG_DONTWAIT);
    if (length < ETHERNET_BYTES)
        return length >= 0;
    const uint8_t *frame = restore_tag(&message, buffer + VLAN_BYTES);
    struct neighbour_query query;
    if (!discovery_read_request(frame, (size_t)(buffer + VLAN_BYTES + length - frame), &query))
        return true;
    for (size_t i = 0; i < own->span_count; i++) {
        if (!covers(&own->spans[i], &query.wanted))
            continue;
        uint8_t answer[DISCOVERY_MOST_BYTES];
        send(tap->fd, answer, discovery_write_answer(&query, &own->mac, answer), MSG_DONTWAIT);
        break;
    }
    return true;
}

static void close_responder(struct tap *tap)
{
    if (tap->fd >= 0)
        close(tap->fd);
    free(((struct responder *)tap)->spans);
    free(tap);
}

/* Passes incoming ARP and neighbour solicitations, under at most one tag that the kernel left on.
 */
static bool attach_filter(int fd)
{
    struct sock_filter program[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, (uint32_t)(SKF_AD_OFF + SKF_AD_PKTTYPE)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, PACKET_OUTGOING, 11, 0),
        BPF_STMT(BPF_LD | BPF_H | BPF_ABS, 12),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, TYPE_VLAN, 0, 1),
        BPF_STMT(BPF_LDX | BPF_IMM, VLAN_BYTES),
        BPF_STMT(BPF_LD | BPF_H | BPF_IND, 12),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, TYPE_ARP, 5, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, TYPE_IPV6, 0, 5),
        BPF_STMT(BPF_LD | BPF_B | BPF_IND, ETHERNET_BYTES + 6),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, IPPROTO_ICMPV6, 0, 3),
        BPF_STMT(BPF_LD | BPF_B | BPF_IND, ETHERNET_BYTES + IPV6_BYTES),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, ND_NEIGHBOR_SOLICIT, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, DISCOVERY_MOST_BYTES),
        BPF_STMT(BPF_RET | BPF_K, 0),
    };
    struct sock_fprog filter = {LENGTH(program), program};
    return setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof filter) == 0;
}

static bool attach(struct tap *tap, const struct link *link)
{
    ((struct responder *)tap)->mac = link->mac;
    return tap_bind(tap, link, PACKET_MR_ALLMULTI);
}

struct tap *responder_open(const struct link *link, struct error *error)
{
    struct responder *own = must_allocate(1, sizeof *own);
    int fd = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);
    own->tap = (struct tap){.fd = fd, .take = take, .close = close_responder, .attach = attach};
    /* Since Linux 4.20, what is sent need not even reach the filter. */
    if (fd >= 0)
        setsockopt(fd, SOL_PACKET, PACKET_IGNORE_OUTGOING, &(int){1}, sizeof(int));
    if (fd >= 0 && attach_filter(fd) &&
        setsockopt(fd, SOL_PACKET, PACKET_AUXDATA, &(int){1}, sizeof(int)) == 0 &&
        attach(&own->tap, link))
        return &own->tap;
    error_set(error, STATUS_FAILED, "cannot answer ARP on %s: %s", link->name, strerror(errno));
    close_responder(&own->tap);
    return NULL;
}
