/*
 * Where a flow's packets lie in their copy, when threads take turns to send it (`--spread`). The
 * other threads' turns are no idle time, so an outage is timed by these positions.
 */
#pragma once

#include "traffic/engine/lane.h"

/* How a source's copies are stamped as flows. Zeroed, each copy is one flow. */
struct split {
    uint32_t lanes, copies; /* any later copy is sent whole */
    uint32_t lane_step;     /* between the flows of one copy */
};

struct turns {
    uint32_t copy, lanes;
    uint32_t before; /* the turns that come before this flow's first */
};

static inline struct turns turns_of(struct split split, uint32_t flow)
{
    if (split.lanes == 0)
        return (struct turns){flow, 1, 0};
    uint32_t copy = split.lane_step == 1 ? flow / split.lanes : flow % split.lane_step;
    uint32_t lane = flow / split.lane_step % split.lanes;
    return copy < split.copies ? (struct turns){copy, split.lanes, (lane + copy) % split.lanes}
                               : (struct turns){copy, 1, 0};
}

/* The copy's own number for one of the flow's. Both are -1 before the first packet. */
static inline int64_t turns_position(struct turns turns, int64_t number)
{
    if (number < 0 || turns.lanes == 1)
        return number;
    return (number / TURN_PACKETS * turns.lanes + turns.before) * TURN_PACKETS +
           number % TURN_PACKETS;
}
