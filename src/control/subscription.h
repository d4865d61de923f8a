/* Notifications to the clients that have subscribed. What one leaves unread is coalesced. */
#pragma once

#include <event2/buffer.h>
#include <sys/queue.h>

#include "runtime/runtime.h"

/* A client with this much unread is neither listened to nor notified until it has read it. */
#define BACKLOG_BYTES ((size_t)256 << 10)

struct publisher {
    struct runtime *runtime;
    LIST_HEAD(, subscription) subscriptions;
};

/* Each client has one. Its owner sets the first three members, and zeroes the rest. */
struct subscription {
    struct publisher *publisher;
    struct evbuffer *output;
    struct event *wake; /* activated when subscription_flush() has work */

    LIST_ENTRY(subscription) link;
    struct event *timer;   /* NULL until the client subscribes */
    struct evbuffer *held; /* changes of state that must follow the snapshot at hand, or NULL */
    bool owes_stats;
    uint64_t *owed; /* a bit for each source whose last change found no room */
    size_t owed_words, owed_count, next_word;
};

/* A second call changes the interval. */
bool subscription_begin(struct subscription *subscription, nanos interval, struct error *error);
void subscription_end(struct subscription *subscription);

/* Around making and sending a snapshot, so that none follows news that it does not have. */
void subscription_hold(struct subscription *subscription);
void subscription_release(struct subscription *subscription);

/* Sends what is owed, as far as there is room. */
void subscription_flush(struct subscription *subscription);
