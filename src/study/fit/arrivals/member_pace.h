/* The gap that one member of a sum keeps while it is ON, however many packets come between. */
#pragma once

#include "study/stats/workload.h"

struct member_pace {
    double gap;   /* 0 where the trace shows none */
    double share; /* of the packets, that another follows by exactly that gap */
};

struct member_pace member_pace_find(const struct workload *workload);
