/* The socket's methods. freshet-control(7) describes them. */
#pragma once

#include "control/rpc.h"

struct method {
    const char *name;
    const char *keys;

    /* The result, or NULL after describing the error. */
    json_t *(*run)(struct rpc *rpc, const struct node *params);
    bool is_kept; /* what it changes must be in the state file before the reply */
};

const struct method *method_find(const char *name, struct error *error);
