/* What the `selfsimilar` model does: a sum of ON/OFF members with Pareto periods. */
#pragma once

#include <stdint.h>

#include "study/stats/workload.h"

struct onoff_sum {
    double rate, hurst, members, on, off;
};

/* Between a member's packets, while it is ON. */
static inline double onoff_sum_pace(const struct onoff_sum *sum)
{
    return sum->members * sum->on / (sum->on + sum->off) / sum->rate;
}

/* The spectrum of the packets, over that of Poisson ones. Peaks are cut off `blur` hertz wide. */
double onoff_sum_power(const struct onoff_sum *sum, double hertz, double blur);

/* The share of the packets whose member stays ON until its next one. */
double onoff_sum_paced_share(const struct onoff_sum *sum);

/* A run that should hold about this many packets, of a whole number of members. Free the gaps. */
struct sample onoff_sum_draw(const struct onoff_sum *sum, size_t packets, uint64_t seed);

/* The gap that one member keeps while it is ON, however many packets come between. */
struct member_pace {
    double gap;   /* 0 where the trace shows none */
    double share; /* of the packets, that another follows by exactly that gap */
};

struct member_pace member_pace_find(const struct workload *workload);
