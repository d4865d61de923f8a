/* A network card's receive timestamps, and how its clock relates to the wall clock. */
#pragma once

#include <linux/net_tstamp.h>
#include <stdbool.h>

#include "base/nanos.h"

struct hardware_clock {
    int fd; /* of the card's clock */
    struct hwtstamp_config before;
    nanos offset, compared_at;
};

/* False where the card cannot stamp every packet, or this process may not ask it to. */
bool hardware_clock_open(struct hardware_clock *clock, int socket, const char *interface);

/* What to add to a timestamp to get wall time. It is measured again when it is stale. */
nanos hardware_clock_offset(struct hardware_clock *clock);

/* Puts the card's setting back. */
void hardware_clock_close(struct hardware_clock *clock, int socket, const char *interface);
