/* The ways of putting frames on an interface. */
#pragma once

#include "io/output.h"
#include "net/host/netlink.h"

/* Every back end's port starts with this. */
struct link_port {
    struct port port;
    const struct link *link;
    bool no_carrier;
    nanos carrier_checked_at;
    _Atomic uint32_t mtu; /* as last seen, by any thread */
    const char *mode;     /* or NULL, where the back end has only one */
    char why_slower[200]; /* than its best mode, or empty */
};

struct backend {
    const char *name;

    /* Adds the port for one transmit queue. Whether or not that works, the port is to be closed. */
    bool (*open)(struct output *output, const struct link *link, unsigned queue, bool through_qdisc,
                 struct error *error);

    /* Optional. */
    void (*drain)(struct port *port);
    bool (*holds_frames)(const struct port *port);

    void (*close)(struct port *port);
};

extern const struct backend dpdk_backend, packet_backend, raw_ip_backend, xdp_backend;

/* Fails an output whose interface has been deleted. */
void link_output_lose(struct output *output, const struct link *link);

/* Why the link refuses frames. It asks the driver, for the MTU too, at most once a millisecond. */
enum refusal link_port_block_reason(struct port *port);

/* True while the carrier that was lost is still missing, so that sending is pointless. */
static inline bool link_port_is_dead(struct link_port *port)
{
    return UNLIKELY(port->no_carrier) && link_port_block_reason(&port->port) == REFUSAL_NO_CARRIER;
}
