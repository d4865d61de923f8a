/* Somewhere that packets arrive. Each kind starts with this. */
#pragma once

#include "measure/meter.h"
#include "net/netlink.h"
#include "output/endpoint.h"

/* Where arrival times come from. */
enum timestamps {
    TIMESTAMPS_AUTO,
    TIMESTAMPS_SOFTWARE,
    TIMESTAMPS_HARDWARE
};

struct tap {
    int fd;

    /* Takes a bounded amount without waiting. True if there may be more. */
    bool (*take)(struct tap *tap, struct meter *meter);
    void (*close)(struct tap *tap);

    /* On an interface: binds it, or binds it anew. */
    bool (*attach)(struct tap *tap, const struct link *link);
    int link_index;
    bool has_hardware_clock;
};

/* NULL after an error. */
struct tap *ring_tap_open(const struct link *link, struct error *error);
struct tap *socket_tap_open(const struct endpoint *endpoint, struct error *error);

/* For a packet socket: listens to everything on the link, with a PACKET_MR_ mode. */
bool tap_bind(struct tap *tap, const struct link *link, unsigned short mode);
