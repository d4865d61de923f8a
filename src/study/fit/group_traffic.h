/* A class's packets, as workloads for workload_free(). */
#pragma once

#include "study/fit/flow_groups.h"

/* How many copies stand for it: its flows if they last, or else how many run at once. */
size_t group_copies(const struct workload *workload, const struct flow_group *group);

/* As they were captured, with their flows. */
struct workload group_together(const struct workload *workload, const struct flow_group *group);

/*
 * As one copy sends them. The flows are dealt out to the copies, whose shares of the capture are
 * then put end to end, so that the rate is the class's over `copies`.
 */
struct workload group_end_to_end(const struct workload *workload, const struct flow_group *group,
                                 size_t copies);
