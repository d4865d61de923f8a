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

/* How a fit changes the timing within flows. Neither changes a flow's bytes or its duration. */
struct pacing {
    /* Divides the pace, as far as the duration allows. A slower pace takes its time from the
     * pauses and the hold. A faster one shortens the pauses too, and holds longer. */
    double slowing;

    /* A larger flow sends this many bytes quickly, on average, and then pauses; or 0. */
    double burst;
};

struct flow_timing flow_timing_paced(const struct flow_timing *timing, struct pacing pacing);

/* One for each conversation. The caller frees the list. */
struct flow_timing *flow_timings_of(const struct workload *workload,
                                    const struct conversations *flows);
