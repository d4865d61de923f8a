/* Sorts a capture's flows into classes, none of which mixes protocols, IP versions or DSCPs. */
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

/* How many copies stand for it: its flows if they last, or else how many run at once. */
size_t group_copies(const struct workload *workload, const struct flow_group *group);

/* Its packets as they were captured, with their flows. Both are for workload_free(). */
struct workload group_together(const struct workload *workload, const struct flow_group *group);

/*
 * As one copy sends them. The flows are dealt out to the copies, whose shares of the capture are
 * then put end to end, so that the rate is the class's over `copies`.
 */
struct workload group_end_to_end(const struct workload *workload, const struct flow_group *group,
                                 size_t copies);
