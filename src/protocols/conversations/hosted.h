/* Conversations on Freshet's own TCP and UDP, as their clients and as their servers. */
#pragma once

#include "protocols/conversations/conversation.h"
#include "protocols/tcp/client.h"

/* What the clients of one source share. */
struct hosted_plan {
    struct connection_plan plan; /* its dialers' */
    _Atomic uint64_t *differed;
};

/* The dialer's plan must be a struct hosted_plan. A `local_port` of 0 asks for the next free one.
 */
void hosted_open(struct host *host, struct dialer *dialer, struct script script,
                 struct tuple tuple);

/* For a host's `choose_server`. */
const struct application *hosted_choose_server(const struct received_segment *first);
