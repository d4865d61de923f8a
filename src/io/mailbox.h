/* How the threads of an output reach the worker that feeds it. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#include "util/nanos.h"

/* A copy that sleeps until it has an answer. Its stream may have ended by then. */
struct sleeper {
    const void *stream;
    uint32_t agenda_slot, copy;
    nanos answered_at; /* by the monotonic clock */
};

struct sleepers {
    struct sleeper *each;
    size_t count, capacity;
};

struct mailbox {
    unsigned worker;
    int wake_fd;
    nanos zero; /* the run's time 0, by the monotonic clock */

    atomic_bool has_mail;
    pthread_mutex_t lock;
    struct sleepers posted, taken;
};

void mailbox_init(struct mailbox *mailbox, unsigned worker, int wake_fd);
void mailbox_free(struct mailbox *mailbox);

/* From any thread. Both end the worker's sleep. */
void mailbox_post(struct mailbox *mailbox, struct sleeper sleeper);
void mailbox_wake(const struct mailbox *mailbox);

static inline bool mailbox_has_mail(const struct mailbox *mailbox)
{
    return atomic_load_explicit(&mailbox->has_mail, memory_order_relaxed);
}

/* On the worker. They stay valid until the next call. */
const struct sleepers *mailbox_take(struct mailbox *mailbox);
