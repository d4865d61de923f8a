/* What one conversation did, in the terms of a `connection`. */
#pragma once

#include "study/stats/conversations.h"

#define FULL_PAYLOAD 1400 /* of a packet, where a log does not say */

struct flow_timing {
    const struct conversation *flow;
    double exchanges;
    double pauses, pause; /* how many of the thinks between those are not 0, and their length */
    double hold, rtt;
    double pace;    /* bits a second within a message, or 0 where none has two packets */
    double segment; /* the payload of its full packets, or 0 where that is unknown */
};

/*
 * The same with its pace divided by `slowing`, as far as its duration allows. A slower pace takes
 * its time from the pauses and the hold. A faster one shortens the pauses too, and holds longer.
 */
struct flow_timing flow_timing_slowed(const struct flow_timing *timing, double slowing);

/* One for each conversation. The caller frees the list. */
struct flow_timing *flow_timings_of(const struct workload *workload,
                                    const struct conversations *flows);
