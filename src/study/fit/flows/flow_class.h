/* Some conversations that are alike, and the parts of the source that stands for them. */
#pragma once

#include <netinet/in.h>

#include "study/fit/fitted_model.h"
#include "study/fit/flows/timing.h"

#define MOST_HOSTS 65000

/* At least one flow, in the order of their starts, of one protocol and IP version. */
struct flow_class {
    const struct flow_timing **members;
    size_t count;
};

/* The made-up hosts of one IP version. */
struct hosts_seen {
    size_t clients, servers;
    double exponent; /* of the servers' popularity */
};

struct flow_study {
    const struct fit_request *request;
    struct conversations flows;
    struct flow_timing *timings;
    struct hosts_seen hosts[2]; /* IPv4, then IPv6 */
    uint32_t *port_uses;        /* the flows to each port, for UDP and then for TCP */
    double duration;
};

/* Fills in `hosts` and `port_uses`. */
void flow_study_count_ends(struct flow_study *study);

/* The server's port if it names a service, and otherwise 0: a peer's own port tells nothing. */
uint16_t service_port(const struct flow_study *study, const struct conversation *flow);

json_t *host_address(bool is_ipv6, bool is_server, size_t number);

/* One made-up address, or a range of this many. */
json_t *host_range(bool is_ipv6, bool is_server, size_t count);

json_t *class_ports(const struct flow_study *study, struct flow_class class);
json_t *class_packet(const struct flow_study *study, struct flow_class class);

json_t *class_connection(struct flow_class class, struct pacing pacing);

/* Sets `arrivals` and any `batch`. Flows that start within `window` of a group's first join it.
 * Where the source has a `profile`, that times the groups, and only their number is kept. */
void class_add_arrivals(const struct flow_study *study, struct flow_class class, double window,
                        json_t *source);

/* When flows of any class start, as a repeating `profile` of up to this many steps. */
json_t *start_profile(const struct flow_study *study, size_t steps);

/* Where the group that begins with this member ends. */
size_t class_group_end(struct flow_class class, size_t first, double window);

/* A source of plain packets, for flows that are no connections. */
json_t *class_plain_source(const struct flow_study *study, struct flow_class class, size_t place);
