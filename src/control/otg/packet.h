/* A flow's `packet` as `layers`, with one layer for each header. */
#pragma once

#include "control/otg/reading.h"
#include "net/packet/address.h"

/* `receiver` is what the outer destination's `auto` stands for. It adds to the list `layers`. */
bool otg_read_packet(struct otg_reading *reading, struct node packet, struct mac receiver,
                     json_t *layers);
