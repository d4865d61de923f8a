/* The runtime's statistics, added up by the API's flows and ports. */
#pragma once

#include "control/otg/tester.h"

struct flow_counters {
    struct counts counts;
    bool is_live;
    bool has_own_drops; /* the receiver has dropped frames since the flow was started */
    double lost;
    uint64_t timed; /* the frames behind the latencies, which are seconds */
    double least_latency, most_latency, latency_sum;
    nanos first_arrival, last_arrival;
};

struct counters {
    nanos time;
    uint64_t receiver_drops;
    struct counts ports[LIMIT_OTG_PORTS];
    struct flow_counters flows[];
};

/* The caller frees them. */
struct counters *counters_read(struct tester *tester);

/* Since the config was set. */
uint64_t counters_receiver_drops(struct tester *tester);

/* Twice a second, so that a rate covers the last half to whole second. */
void counters_sample(struct tester *tester);
void counters_clear_ports(struct tester *tester);

/* For counts that have just become 0. */
struct history history_from_now(void);
