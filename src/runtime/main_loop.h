/* An event loop that SIGINT and SIGTERM break. A second signal ends the process at once. */
#pragma once

#include <event2/event.h>

#include "util/error.h"

struct main_loop {
    struct event_base *base;
    struct event *signals[2];
    bool was_interrupted;
};

bool main_loop_open(struct main_loop *loop, struct error *error);

/* For the daemon: ends the process this long after a signal, or after main_loop_begin_stopping().
 */
void main_loop_stop_within(unsigned seconds);
void main_loop_begin_stopping(void);

/* Once all that is left to do is sure to end. */
void main_loop_lift_deadline(void);

/* Until something breaks the loop. */
void main_loop_run(struct main_loop *loop);
void main_loop_close(struct main_loop *loop);
