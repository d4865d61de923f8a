/* A network card's receive timestamps, and how its clock relates to the host's. */
#pragma once

#include <linux/net_tstamp.h>
#include <net/if.h>

#include "util/error.h"
#include "util/nanos.h"

/* Zeroed, it is closed. */
struct hardware_clock {
    bool is_open;
    int fd; /* of the card's clock */
    char interface[IF_NAMESIZE];
    struct hwtstamp_config before;
    nanos offset, compared_at;
};

/* False where the card cannot stamp every packet, or this process may not ask it to. */
bool hardware_clock_open(struct hardware_clock *clock, int socket, const char *interface,
                         struct error *error);

/* The card's time less monotonic time. It is measured again when it is stale. */
nanos hardware_clock_offset(struct hardware_clock *clock);

/* Puts the card's setting back. */
void hardware_clock_close(struct hardware_clock *clock, int socket);
