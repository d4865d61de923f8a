/* Sees to it that the host forwards none of the test traffic that reaches the receiver's ports. */
#pragma once

#include "measure/receive/port.h"
#include "net/host/forwarding.h"

/* Zeroed, it has done nothing. It belongs to the control thread. */
struct forwarding_guard {
    struct forwarding_filter filter;
    bool is_current;        /* the kernel has the filter as it stands, or has refused it */
    bool was_refused;       /* so the ports answer with another MAC address instead */
    bool covers_all;        /* that arrives on a port that measures */
    nanos covers_all_until; /* monotonic; for traffic whose addresses are not known ahead */
    struct error leak;      /* as of the last watch; its status is 0 for none */
};

void forwarding_guard_add(struct forwarding_guard *guard, const struct address_span *span,
                          bool is_source);

void forwarding_guard_watch(struct forwarding_guard *guard, struct receiving_port *ports,
                            size_t count);
