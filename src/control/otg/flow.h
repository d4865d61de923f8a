/* One flow as a source. */
#pragma once

#include "control/otg/config.h"

/* `config` has its ports. The caller frees the flow, after an error too. */
bool otg_flow_read(struct otg_reading *reading, const struct node *node,
                   const struct otg_config *config, struct otg_flow *flow);
void otg_flow_free(struct otg_flow *flow);
