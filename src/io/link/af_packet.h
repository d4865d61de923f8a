/* A port that sends through a packet socket, for Ethernet and for raw IP. */
#pragma once

#include "io/link/backend.h"

/* No frame starts beyond this much of the buffer. */
#define PACKET_BUFFER_BYTES ((size_t)128 << 10)

struct packet_port {
    struct link_port base;
    int fd;
    struct mmsghdr messages[SEND_BATCH];
    struct iovec pieces[SEND_BATCH]; /* one for each message */
    uint8_t buffer[2 * PACKET_BUFFER_BYTES];
};

/* `type` is SOCK_RAW, or SOCK_DGRAM for the kernel to write the link's header. */
bool packet_port_open(struct packet_port *port, const struct link *link, int type,
                      bool through_qdisc, struct error *error);

/* For an error that is not the packet's fault. It fails the output unless waiting could help. */
bool packet_port_may_retry(struct packet_port *port, int failure);

void packet_port_close(struct port *base);
