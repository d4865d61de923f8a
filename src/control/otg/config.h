/* The API's config, checked and turned into the sources of a scenario. It opens nothing. */
#pragma once

#include "control/otg/reading.h"
#include "net/packet/address.h"
#include "util/limits.h"

struct capture_settings {
    bool is_set, overwrites, is_pcapng;
    uint32_t snaplen;
};

struct otg_port {
    const char *name, *location;
    double speed; /* bits a second, or 0 when it is unknown */
    uint32_t mtu;
    struct mac mac;
    struct capture_settings capture;
};

struct otg_flow {
    json_t *json;   /* as the client gave it */
    json_t *source; /* without its name and output */
    const char *name;
    size_t tx_port;
    uint64_t excluded_ports; /* a bit for each on which it is not counted */

    double pps;       /* within a burst */
    uint64_t packets; /* 0 where it has no end */
    bool is_timed;    /* so those are what its seconds hold */
    bool is_burst;

    bool is_measured; /* it has the stamp */
    bool wants_loss, wants_latency, wants_timestamps;
};

struct otg_config {
    json_t *json;
    struct otg_port ports[LIMIT_OTG_PORTS];
    struct otg_flow *flows;
    size_t port_count, flow_count;
    json_t *port_positions, *flow_positions; /* by name */
};

/* The interfaces that a config may use. */
struct otg_interfaces {
    json_t *allowed; /* a list of names */

    /* Fills in the port's speed, MTU and address. */
    bool (*describe)(struct otg_port *port, struct error *error);
};

/* NULL after an error. */
struct otg_config *otg_config_read(struct otg_reading *reading, struct node root,
                                   const struct otg_interfaces *interfaces);
void otg_config_free(struct otg_config *config);
