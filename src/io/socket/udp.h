/* What the UDP output and its ports share. */
#pragma once

#include "io/endpoint.h"
#include "io/output.h"
#include "io/socket/path.h"
#include "io/socket/replies.h"

/* For each worker. Flows beyond these share source ports. */
#define UDP_SOCKETS 64

struct udp {
    struct socket_address address;
    struct path path;
    struct replies *replies;
    const char *offload_objection;
    uint32_t flows;
    uint64_t packets_at_last_watch;
    counter rejections; /* ICMP errors that came back; any thread may add to it */
    bool warned_of_rejections;
};

bool udp_port_open(struct output *output, struct error *error);

/* Takes back what was sent while the next hop was unconfirmed, or as the carrier went. */
void udp_port_recall_unconfirmed(struct port *base);

void udp_port_close(struct port *base);
