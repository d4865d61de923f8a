/* Datagrams to an ordinary UDP socket, which needs no privileges. */
#include <errno.h>
#include <linux/sock_diag.h>
#include <stdalign.h>
#include <stdlib.h>
#include <unistd.h>

#include "measure/receive/tap.h"
#include "util/clock.h"

#define BATCH 32
#define MOST_DATAGRAM 65536
#define BUFFER_WANTED (64 << 20)

struct socket_tap {
    struct tap tap;
    uint32_t drops_seen;
    struct mmsghdr messages[BATCH];
    struct {
        struct iovec piece;
        alignas(struct cmsghdr) char control[128];
        uint8_t bytes[MOST_DATAGRAM];
    } slots[BATCH];
};

static void take_message(const struct tap *tap, struct mmsghdr *message, struct meter *meter)
{
    struct timespec time = {0};
    int traffic_class = 0;
    uint32_t ip_bytes = IPV4_BYTES; /* an IPv6 socket hears both versions */
    for (struct cmsghdr *part = CMSG_FIRSTHDR(&message->msg_hdr); part;
         part = CMSG_NXTHDR(&message->msg_hdr, part)) {
        if (part->cmsg_level == SOL_IPV6)
            ip_bytes = IPV6_BYTES;
        if (part->cmsg_level == SOL_SOCKET && part->cmsg_type == SCM_TIMESTAMPNS)
            memcpy(&time, CMSG_DATA(part), sizeof time);
        else if (part->cmsg_level == SOL_IP && part->cmsg_type == IP_TOS)
            traffic_class = *CMSG_DATA(part);
        else if (part->cmsg_level == SOL_IPV6 && part->cmsg_type == IPV6_TCLASS)
            memcpy(&traffic_class, CMSG_DATA(part), sizeof traffic_class);
    }
    meter_add_payload(meter, message->msg_hdr.msg_iov->iov_base, message->msg_len,
                      ETHERNET_BYTES + ip_bytes + UDP_BYTES + message->msg_len,
                      (uint8_t)traffic_class >> 2,
                      arrival_clock_software(&tap->clock, time.tv_sec * SECOND + time.tv_nsec));
}

static bool take(struct tap *tap)
{
    struct socket_tap *own = (struct socket_tap *)tap;
    for (size_t i = 0; i < BATCH; i++) {
        own->slots[i].piece = (struct iovec){own->slots[i].bytes, MOST_DATAGRAM};
        own->messages[i].msg_hdr = (struct msghdr){.msg_iov = &own->slots[i].piece,
                                                   .msg_iovlen = 1,
                                                   .msg_control = own->slots[i].control,
                                                   .msg_controllen = sizeof own->slots[i].control};
    }
    nanos before = clock_monotonic();
    int count = recvmmsg(tap->fd, own->messages, BATCH, MSG_DONTWAIT, NULL);
    arrival_clock_update(&tap->clock, clock_monotonic(), clock_wall_offset());
    struct meter *meter = tap_borrow_meter(tap);
    for (int i = 0; i < count; i++)
        take_message(tap, &own->messages[i], meter);
    if (count < BATCH)
        arrival_clock_drained(&tap->clock, before);
    uint32_t memory[SK_MEMINFO_VARS];
    if (getsockopt(tap->fd, SOL_SOCKET, SO_MEMINFO, memory, &(socklen_t){sizeof memory}) == 0) {
        meter->capture_drops += memory[SK_MEMINFO_DROPS] - own->drops_seen;
        own->drops_seen = memory[SK_MEMINFO_DROPS];
    }
    tap_give_back_meter(tap);
    return count == BATCH;
}

static bool join_if_group(int fd, const struct socket_address *address)
{
    struct address host = socket_address_host(address);
    bool ipv6 = host.family == AF_INET6;
    struct group_req group = {.gr_interface = (uint32_t)address->link};
    memcpy(&group.gr_group, address, address->length);
    return !is_multicast(host.bytes, address_length(&host)) ||
           setsockopt(fd, ipv6 ? SOL_IPV6 : SOL_IP, MCAST_JOIN_GROUP, &group, sizeof group) == 0;
}

struct tap *socket_tap_open(const struct endpoint *endpoint, struct error *error)
{
    struct socket_address address;
    if (!endpoint_resolve_with_zone(endpoint, &address, error))
        return NULL;
    int fd = socket(address.any.sa_family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &(int){BUFFER_WANTED}, sizeof(int)) < 0)
        setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &(int){BUFFER_WANTED}, sizeof(int));
    setsockopt(fd, SOL_SOCKET, SO_TIMESTAMPNS, &(int){1}, sizeof(int));
    setsockopt(fd, SOL_IP, IP_RECVTOS, &(int){1}, sizeof(int));
    setsockopt(fd, SOL_IPV6, IPV6_RECVTCLASS, &(int){1}, sizeof(int));
    if (fd >= 0 && socket_use_zone(fd, &address) && bind(fd, &address.any, address.length) == 0 &&
        join_if_group(fd, &address)) {
        struct socket_tap *own = must_allocate(1, sizeof *own);
        own->tap = (struct tap){.fd = fd, .take = take};
        return &own->tap;
    }
    /* Joining a group fails so when no route names an interface for it. */
    const char *advice = errno == ENODEV ? "name the group's interface, as in 239.1.1.1%lab1:9000"
                                         : "give an address of this host and a free port";
    error_set(error, STATUS_FAILED, "cannot listen on %s port %u: %s; %s", endpoint->host,
              endpoint->port, strerror(errno), advice);
    if (fd >= 0)
        close(fd);
    return NULL;
}
