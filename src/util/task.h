/*
 * Lets the daemon's control thread serve others while one request is slow.
 *
 * A task is a thread that takes turns with the event loop: only one of them runs at a time, so the
 * daemon's state needs no locks. A task that has to wait, or has much to do on data of its own,
 * leaves its turn and enters again afterwards. What it saw before may have changed by then.
 *
 * Outside a task, leaving, entering, yielding and locking do nothing, so that the same code serves
 * `freshet run`.
 */
#pragma once

#include <event2/event.h>

#include "util/error.h"
#include "util/nanos.h"

/* Until this is called, task_start() runs its body on the spot. */
bool tasks_open(struct event_base *base, struct error *error);

/* Gives the tasks this long to end. If some have not, whatever they may use must not be freed. */
bool tasks_close(nanos timeout);

typedef void task_body(void *argument);

/* For the event loop. It returns when the task has ended, or its first turn has. */
bool task_start(task_body *body, void *argument, struct error *error);

/* The same once the loop has stopped. It returns when the task has ended. */
void task_run(task_body *body, void *argument);

/* Changes exclude one another. Queries take no lock, and run whenever a task has left its turn. */
void task_lock(void);
void task_unlock(void);

/* What may go on while a task that has the lock is away. */
enum meanwhile {
    MEANWHILE_QUERIES,
    MEANWHILE_CHANGES,
};

/* These nest, and the outermost pair counts. */
void task_leave(enum meanwhile meanwhile);
void task_enter(void);

/* For long loops: leaves and enters if the turn is used up. */
void task_yield(enum meanwhile meanwhile);

void task_sleep(nanos span);
