/* A request to change the rates or sizes of a config's flows. */
#pragma once

#include "control/otg/config.h"

struct otg_update {
    struct flow_update {
        size_t position;
        struct otg_flow flow; /* as it is to be */
    } * each;
    size_t count;
};

/* The caller frees the update, after an error too. */
bool otg_update_read(struct otg_reading *reading, struct node root, const struct otg_config *config,
                     struct otg_update *update);

/* Swaps its flows with the config's. */
void otg_update_apply(struct otg_update *update, struct otg_config *config);
void otg_update_free(struct otg_update *update);
