/* Sorts a capture's flows into classes, none of which mixes protocols or DSCPs. */
#pragma once

#include "study/fit/framing.h"

/* At least one flow, in the order of their first packets. */
struct flow_group {
    struct framing framing;
    size_t *flows; /* places in the workload's table */
    size_t count;
    uint64_t packets, bytes;
};

struct flow_groups {
    struct flow_group *at; /* the one with the most packets first */
    size_t count;
};

/* With `wanted` 0, as many as are clear. Protocols and DSCPs may force more; equal flows, fewer. */
struct flow_groups flow_groups_find(const struct workload *workload, size_t wanted, uint64_t seed);
void flow_groups_free(struct flow_groups *groups);
