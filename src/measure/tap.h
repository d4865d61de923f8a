/* Somewhere that packets arrive. Each kind starts with this. */
#pragma once

#include "measure/meter.h"
#include "output/endpoint.h"
#include "output/netlink.h"

struct tap {
    int fd;

    /* Takes a bounded amount without waiting. True if there may be more. */
    bool (*take)(struct tap *tap, struct meter *meter);
    void (*close)(struct tap *tap);
    bool has_hardware_clock;
};

/* NULL after an error. */
struct tap *ring_tap_open(const struct link *link, struct error *error);
struct tap *socket_tap_open(const struct endpoint *endpoint, struct error *error);
