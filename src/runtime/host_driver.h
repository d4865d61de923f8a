/* Joins one worker's own TCP to its ports and its clock. It never sleeps. */
#pragma once

#include <event2/event.h>

#include "io/link/inbox.h"
#include "protocols/tcp/client.h"
#include "runtime/mailbox.h"
#include "runtime/sender.h"

struct driven_link {
    const char *interface;
    struct inbox *inbox;    /* NULL where the receiver reads the port, and posts its frames */
    struct event *readable; /* or NULL */
};

struct host_driver {
    struct host *host;
    struct sender *sender;
    struct host_driver *const *all; /* by worker */
    struct mailbox mailbox;
    struct driven_link links[LIMIT_OUTPUTS + 1]; /* as the host's */
    size_t link_count;
    bool is_polled, has_stopping_dialers;
    nanos last_frame;
    unsigned backlogged_steps;
    nanos last_step, last_clock;
    counter backlogged_for, worst_timer_lateness; /* nanoseconds */
};

/* It fills in the settings' `transmit`. */
struct host_driver *host_driver_create(struct host_settings settings, struct sender *sender,
                                       int wake_fd);

/* Its inboxes are its owner's to close, after this. */
void host_driver_forget_inboxes(struct host_driver *driver);
void host_driver_free(struct host_driver *driver);

/* Takes the frames that have come, and does what is due. False if it is too far behind with them to
 * open more connections. */
bool host_driver_step(struct host_driver *driver, nanos now);

bool host_driver_has_frames(const struct host_driver *driver);

/* Before each sleep, so that a frame ends it. */
void host_driver_await_frames(struct host_driver *driver);

/* When to step again, if no frame comes. */
nanos host_driver_next(const struct host_driver *driver, nanos now);

/* After a job, which may have stopped sources or changed the worker's ports. */
void host_driver_follow_changes(struct host_driver *driver, nanos now);

/* Resets every connection, but for the server's that are closing, unless `servers_too`. */
void host_driver_reset(struct host_driver *driver, bool servers_too);
