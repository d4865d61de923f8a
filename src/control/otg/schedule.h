/* A flow's `rate` and `duration`: when its frames leave. */
#pragma once

#include "control/otg/config.h"

/* `mean_size` counts the FCS. */
bool otg_read_schedule(struct otg_reading *reading, const struct node *node,
                       const struct otg_port *port, double mean_size, struct otg_flow *flow);
