/* Loss, duplicates, reordering and jitter of one flow, from its sequence numbers. */
#pragma once

#include <math.h>

#include "net/packet/stamp.h"
#include "util/compiler.h"

/* A packet that is further behind than this cannot be told from a duplicate. */
#define FLOW_WINDOW 1024

/* A packet's effect on these is added to its flow and to its source. */
struct flow_counts {
    int64_t packets; /* with the duplicates */
    int64_t missing; /* between the lowest and the highest number */
    int64_t duplicates, reordered;
    int64_t bursts; /* runs of missing numbers */
    int64_t timed;  /* packets that gave a latency */
    double jitter;  /* RFC 3550's, in nanoseconds */
};

/* Zeroed, it has seen nothing. */
struct flow {
    struct flow_counts counts;
    int64_t lowest, highest; /* unwrapped */
    nanos lowest_sent, highest_sent, last_transit, least_transit, most_transit;
    double transit_sum;
    float jitter_max;
    uint8_t dscp;  /* the latest */
    uint8_t queue; /* that the highest number came by */

    /* The longest run that late packets can still fill, and the longest that they cannot. */
    int64_t open_gap_start, open_gap, closed_gap;
    uint64_t seen[FLOW_WINDOW / 64];

    uint64_t last_gap_serial; /* measure/gaps.c's */
};

/* Where a packet fell in its flow. */
struct flow_step {
    enum {
        STEP_FIRST,
        STEP_RESTART,
        STEP_AHEAD,
        STEP_LATE
    } kind;
    int64_t number;
    int64_t missing; /* the change in their count */
    nanos sent;
    nanos neighbour_sent; /* of the highest so far, or for a late one of the lowest */
};

/* Returns the change in the flow's counts. `transit` is NEVER where it is unknown. */
struct flow_counts flow_add(struct flow *flow, const struct stamp *stamp, nanos transit,
                            struct flow_step *step);

static inline void flow_counts_add(struct flow_counts *sum, const struct flow_counts *change)
{
    sum->packets += change->packets;
    sum->missing += change->missing;
    sum->duplicates += change->duplicates;
    sum->reordered += change->reordered;
    sum->bursts += change->bursts;
    sum->timed += change->timed;
    sum->jitter += change->jitter;
}

/* Returns the change in the flow's jitter. */
ALWAYS_INLINE double flow_take_transit(struct flow *flow, nanos transit)
{
    bool is_first = flow->counts.timed == 0;
    double step = flow->last_transit == NEVER ? 0 : fabs((double)(transit - flow->last_transit));
    double change = (step - flow->counts.jitter) / 16;
    if (flow->counts.jitter + change > flow->jitter_max)
        flow->jitter_max = (float)(flow->counts.jitter + change);
    flow->last_transit = transit;
    flow->least_transit = is_first ? transit : nanos_min(flow->least_transit, transit);
    flow->most_transit = is_first ? transit : nanos_max(flow->most_transit, transit);
    flow->transit_sum += (double)transit;
    return change;
}

/* Whether it is the next packet of a flow that has been timed before, as nearly all are. */
static inline bool flow_expects(const struct flow *flow, const struct stamp *stamp)
{
    return flow->counts.timed > 0 && stamp->sequence == (uint32_t)(flow->highest + 1);
}

/* As flow_add() for such a packet, with a known transit. Returns the change in the jitter. */
ALWAYS_INLINE double flow_add_expected(struct flow *flow, nanos sent, nanos transit)
{
    uint64_t number = (uint64_t)++flow->highest;
    flow->seen[number % FLOW_WINDOW / 64] |= UINT64_C(1) << number % 64;
    flow->highest_sent = sent;
    double change = flow_take_transit(flow, transit);
    flow->counts.packets++;
    flow->counts.timed++;
    flow->counts.jitter += change;
    return change;
}

static inline int64_t flow_longest_gap(const struct flow *flow)
{
    return flow->open_gap > flow->closed_gap ? flow->open_gap : flow->closed_gap;
}
