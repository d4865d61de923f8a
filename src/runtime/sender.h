/* Takes batches to their ports, waits a bounded time for one that blocks, and counts every packet.
 */
#pragma once

#include "io/output.h"
#include "runtime/settings.h"
#include "runtime/timebase.h"

struct sender {
    struct timebase *time;
    struct wakeups wakeups;
    enum pace pace;
    nanos max_lag;
    struct port *ports[LIMIT_OUTPUTS];
    size_t port_count;
    nanos waited;           /* for blocked ports, in all */
    atomic_bool is_halting; /* set by another thread */
    bool saw_failure;
    bool logs_replays;             /* some route has had a `replay` */
    struct fragmenter *fragmenter; /* once some route has needed one */
    struct packet gathered[SEND_BATCH];
};

void sender_free(struct sender *sender);

/* Before the first packet that takes this route. */
void sender_expect(struct sender *sender, const struct route *route);

void sender_add_port(struct sender *sender, struct port *port);
void sender_remove_port(struct sender *sender, const struct port *port);

/* At top speed: the most packets, up to `most`, that every port has room for. */
size_t sender_room(const struct sender *sender, size_t most);

void sender_send(struct sender *sender, struct packet *packets, size_t count, nanos now);

/* Lets each port push on what it holds. Returns when to call again. */
nanos sender_flush(struct sender *sender, nanos now, bool everything);
