/* Somewhere that packets arrive. Each kind starts with this, and the receiver frees it. */
#pragma once

#include "io/endpoint.h"
#include "measure/meter.h"
#include "measure/receive/arrival_clock.h"

/* Where arrival times come from. */
enum timestamps {
    TIMESTAMPS_AUTO,
    TIMESTAMPS_SOFTWARE,
    TIMESTAMPS_HARDWARE
};

struct tap {
    int port; /* the meter's `arrival_port` */
    int fd;

    /* Takes a bounded amount without waiting. True if there may be more. */
    bool (*take)(struct tap *tap, struct meter *meter);

    /* Optional. Frees what it holds besides `fd` and itself. */
    void (*release)(struct tap *tap);

    struct arrival_clock clock;
};

/* NULL after an error. */
struct tap *socket_tap_open(const struct endpoint *endpoint, struct error *error);
