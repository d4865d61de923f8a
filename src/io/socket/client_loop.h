/*
 * The threads that make requests and read the answers, so that a worker only keeps time. There is
 * at most one for each worker, and all sources and outputs share them.
 */
#pragma once

#include <event2/event.h>

#include "util/error.h"

struct loop_job {
    void (*run)(void *argument);
    void *argument;
    struct loop_job *next;
};

/* Starts that worker's loop if nobody holds it. NULL after an error. */
struct client_loop *client_loop_hold(unsigned worker, struct error *error);
void client_loop_release(struct client_loop *loop);

/* Only the loop's own thread may add or delete its events. */
struct event_base *client_loop_base(const struct client_loop *loop);

/* Jobs run in order. One may be posted again once it has begun to run. */
void client_loop_post(struct client_loop *loop, struct loop_job *job);

/* Waits until it has run. */
void client_loop_call(struct client_loop *loop, void (*run)(void *argument), void *argument);
