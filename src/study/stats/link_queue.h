/* What a link with a first-in, first-out queue of bytes makes of a trace. */
#pragma once

#include "study/stats/sample.h"

struct link_queue {
    double delay, delay_p99; /* the seconds that an accepted packet waits before it is sent */
    double loss;             /* the share of the packets that find no room */
};

/*
 * The link starts idle. `buffer` is the bytes that may wait, or INFINITY; a packet that finds the
 * link idle needs none. Sizes under the least Ethernet frame count as that.
 */
struct link_queue link_queue_run(struct sample times, struct sample sizes, double bytes_per_second,
                                 double buffer);

/* The mean delay alone, with an endless buffer, which is quicker. */
double link_queue_delay(struct sample times, struct sample sizes, double bytes_per_second);

/* The bytes a second that the trace puts on a link. */
double link_load(struct sample times, struct sample sizes);
