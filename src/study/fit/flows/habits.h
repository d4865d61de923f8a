/* What one conversation did, in the terms of a `connection`. */
#pragma once

#include "study/stats/conversations.h"

struct habit {
    const struct conversation *flow;
    double exchanges;
    double pauses, pause; /* how many of the thinks between those are not 0, and their length */
    double hold, rtt;
    double pace;    /* bits a second within a message, or 0 where none has two packets */
    double segment; /* the payload of its full packets, or 0 where that is unknown */
};

/* One for each conversation. The caller frees the list. */
struct habit *habits_of(const struct workload *workload, const struct conversations *flows);
