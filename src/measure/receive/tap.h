/* Somewhere that packets arrive. Each kind starts with this, and the receiver frees it. */
#pragma once

#include <pthread.h>

#include "io/endpoint.h"
#include "measure/meter.h"
#include "measure/receive/arrival_clock.h"
#include "net/packet/incoming.h"

/* Where arrival times come from. */
enum timestamps {
    TIMESTAMPS_AUTO,
    TIMESTAMPS_SOFTWARE,
    TIMESTAMPS_HARDWARE
};

typedef void frame_taker(void *context, struct incoming_frame frame);

struct shared_meter {
    pthread_mutex_t lock;
    struct meter *meter;
    struct meter *discard; /* takes the meter's place while it is stopped */
    bool is_stopped;
};

struct tap {
    struct shared_meter *shared;
    unsigned thread; /* that takes from it, among the receiver's */
    int port;        /* the meter's `arrival_port` */
    int fd;          /* negative where it must be polled */

    /* Takes a bounded amount without waiting. True if there may be more. */
    bool (*take)(struct tap *tap);

    /* Optional. Frees what it holds besides `fd` and itself. */
    void (*release)(struct tap *tap);

    struct arrival_clock clock;
};

/* For a batch of frames, so that the lock costs each of them little. */
static inline struct meter *tap_borrow_meter(struct tap *tap)
{
    pthread_mutex_lock(&tap->shared->lock);
    struct meter *meter = tap->shared->is_stopped ? tap->shared->discard : tap->shared->meter;
    meter->arrival_port = tap->port;
    meter->arrival_queue = (uint8_t)tap->thread;
    return meter;
}

static inline void tap_give_back_meter(struct tap *tap)
{
    pthread_mutex_unlock(&tap->shared->lock);
}

/* NULL after an error. */
struct tap *socket_tap_open(const struct endpoint *endpoint, struct error *error);
