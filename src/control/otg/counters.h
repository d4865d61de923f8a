/* The runtime's statistics, added up by the API's flows and ports. */
#pragma once

#include "control/otg/tester.h"

struct flow_counters {
    struct counts counts;
    bool is_live;
    uint64_t arrived, lost; /* without duplicates, and without those that may still come */
    uint64_t excused;       /* as this host's own drops */
    uint64_t link_down;     /* and so not sent */
    uint64_t timed;         /* the frames behind the latencies, which are seconds */
    double least_latency, most_latency, latency_sum;
    nanos first_arrival, last_arrival;
};

struct counters {
    nanos time;
    uint64_t receiver_drops, unsent;
    struct counts ports[LIMIT_OTG_PORTS];
    struct flow_counters flows[];
};

static inline uint64_t frames_on_the_way(const struct flow_counters *flow)
{
    return count_since(flow->counts.frames_tx, flow->arrived + flow->lost + flow->excused);
}

/* The caller frees them. */
struct counters *counters_read(struct tester *tester);

/* Since the config was set. */
uint64_t counters_receiver_drops(struct tester *tester);

/* Twice a second, so that a rate covers the last half to whole second. */
void counters_sample(struct tester *tester);
void counters_clear_ports(struct tester *tester);

/* For counts that have just become 0. */
struct history history_from_now(void);
