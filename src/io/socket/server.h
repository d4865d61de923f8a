/* The one host that an output makes connections to. */
#pragma once

#include "io/output.h"
#include "io/socket/connector.h"

/* What the connections of one output share. Any thread may add to the counters. */
struct server {
    struct connector connector;
    counter connects, reconnects, connect_failures, disconnects, reply_bytes;
    counter unmatched_replies;
    counter behind_for, longest_behind; /* of the worst client thread, in nanoseconds */
    atomic_int last_error;              /* an errno, or one that stands for `last_reason` */
    const char *_Atomic last_reason;
};

/* Looks it up, and refuses what no connection can reach. It is to be freed even after an error. */
bool server_init(struct server *server, const struct output_spec *spec, struct error *error);

/* For an error that no errno describes. The text must be static. */
void server_note_reason(struct server *server, const char *reason);

struct tcp_stats *server_count(const struct server *server);
