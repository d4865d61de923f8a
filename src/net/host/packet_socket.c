#include "net/host/packet_socket.h"

#include <linux/filter.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if_arp.h>
#include <netinet/icmp6.h>
#include <stdalign.h>
#include <unistd.h>

#include "net/dpdk/device.h"
#include "util/limits.h"

/* Moves X past a tag, if there is one. */
#define SKIP_TAG                                                                                   \
    BPF_STMT(BPF_LD | BPF_H | BPF_IND, 12), BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, TYPE_VLAN, 0, 3),  \
        BPF_STMT(BPF_MISC | BPF_TXA, 0), BPF_STMT(BPF_ALU | BPF_ADD | BPF_K, VLAN_BYTES),          \
        BPF_STMT(BPF_MISC | BPF_TAX, 0)

static bool attach_filter(int fd)
{
    _Static_assert(LIMIT_VLAN_TAGS == 8,
                   "the kernel takes one tag off, and the filter skips seven");
    struct sock_filter program[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, (uint32_t)(SKF_AD_OFF + SKF_AD_PKTTYPE)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, PACKET_OUTGOING, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, 0),
        /* On other links, an IP address lies where the type is looked for. */
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, (uint32_t)(SKF_AD_OFF + SKF_AD_HATYPE)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, ARPHRD_ETHER, 2, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, ARPHRD_LOOPBACK, 1, 0),
        BPF_STMT(BPF_RET | BPF_K, 0),
        SKIP_TAG,
        SKIP_TAG,
        SKIP_TAG,
        SKIP_TAG,
        SKIP_TAG,
        SKIP_TAG,
        SKIP_TAG,
        BPF_STMT(BPF_LD | BPF_H | BPF_IND, 12),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, TYPE_ARP, 6, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, TYPE_IPV6, 0, 6),
        BPF_STMT(BPF_LD | BPF_B | BPF_IND, ETHERNET_BYTES + 6),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, IPPROTO_ICMPV6, 0, 4),
        BPF_STMT(BPF_LD | BPF_B | BPF_IND, ETHERNET_BYTES + IPV6_BYTES),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, ND_NEIGHBOR_SOLICIT, 1, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, ND_NEIGHBOR_ADVERT, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, DISCOVERY_MOST_BYTES),
        BPF_STMT(BPF_RET | BPF_K, 0),
    };
    struct sock_fprog filter = {LENGTH(program), program};
    return setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof filter) == 0;
}

int discovery_socket_open(struct dpdk_device *device)
{
    if (device)
        return dpdk_open_discovery(device);
    int fd = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return fd;
    /* Since Linux 4.20, what is sent need not even reach the filter. */
    setsockopt(fd, SOL_PACKET, PACKET_IGNORE_OUTGOING, &(int){1}, sizeof(int));
    if (attach_filter(fd) &&
        setsockopt(fd, SOL_PACKET, PACKET_AUXDATA, &(int){1}, sizeof(int)) == 0)
        return fd;
    close(fd);
    return -1;
}

/* Returns where the frame now starts. */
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

bool discovery_socket_read(int fd, struct discovery_frame *frame)
{
    uint8_t *untagged = frame->buffer + VLAN_BYTES;
    alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(struct tpacket_auxdata))];
    struct iovec piece = {untagged, DISCOVERY_MOST_BYTES};
    struct msghdr message = {.msg_iov = &piece,
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = sizeof control};
    ssize_t length = recvmsg(fd, &message, MSG_DONTWAIT);
    if (length < ETHERNET_BYTES)
        return false;
    frame->bytes = restore_tag(&message, untagged);
    frame->length = (size_t)(untagged + length - frame->bytes);
    return true;
}

bool packet_socket_bind(int fd, const struct link *link, unsigned short mode)
{
    struct packet_mreq membership = {.mr_ifindex = link->index, .mr_type = mode};
    struct sockaddr_ll place = {
        .sll_family = AF_PACKET, .sll_protocol = htobe16(ETH_P_ALL), .sll_ifindex = link->index};
    return setsockopt(fd, SOL_PACKET, PACKET_ADD_MEMBERSHIP, &membership, sizeof membership) == 0 &&
           bind(fd, (struct sockaddr *)&place, sizeof place) == 0;
}

bool packet_socket_is_bound(int fd, const struct link *link)
{
    struct sockaddr_ll place = {0};
    return getsockname(fd, (struct sockaddr *)&place, &(socklen_t){sizeof place}) == 0 &&
           place.sll_ifindex == link->index;
}
