/* A config in force: the runtime that carries it out, and the state of its ports and flows. */
#pragma once

#include "control/otg/capture.h"
#include "runtime/runtime.h"

/* With the FCS. */
struct counts {
    uint64_t frames_tx, bytes_tx, frames_rx, bytes_rx;
};

/* Earlier counts, for rates. The older one comes first. */
struct history {
    struct sample {
        nanos time;
        struct counts counts;
    } samples[2];
};

struct port_state {
    _Atomic uint64_t frames_rx, bytes_rx; /* since the config was set */
    struct counts cleared;                /* what does not count any more */
    struct history history;
    struct port_capture capture;
    uint64_t drops_before_capture;
};

/* It counts on through an update or a `resume` that needs a new source, so it may have several. */
struct flow_state {
    size_t source_count;        /* since it was started */
    struct live_source *source; /* the last of them, or NULL */
    uint64_t packets;           /* that this was given; 0 for no end */
    double pps;                 /* likewise */
    bool has_settled;           /* it has ended, and its last frames were waited for */
    struct history history;
};

struct tester {
    struct otg_config *config;
    struct runtime *runtime; /* NULL where there are no ports */
    struct port_state *ports;
    struct flow_state *flows;
    struct port_watcher watcher;
    struct event *sampler;
    bool warned_of_drops, warned_of_unsent;
};

/* Whether the port's interface can be used. It is the `describe` of a config's interfaces. */
bool tester_describe_port(struct otg_port *port, struct error *error);

/* It takes the config. NULL after an error. A `max_lag` of NEVER leaves that to the config. */
struct tester *tester_create(struct event_base *base, const struct run_settings *settings,
                             struct otg_config *config, struct error *error);
void tester_free(struct tester *tester);

/* For frames that have arrived, but that the kernel has yet to hand over. */
void tester_await_arrivals(void);

/* A flow's sources are named by its position, and then by their own. */
json_t *source_name_of(size_t flow, size_t source);
size_t flow_of_source(const char *name, size_t *source);

static inline bool flow_is_live(const struct flow_state *flow)
{
    return flow->source && source_is_live(flow->source);
}
