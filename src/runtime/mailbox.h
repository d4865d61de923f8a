/* Frames that other threads have found to be one worker's. */
#pragma once

#include <pthread.h>

#include "net/packet/incoming.h"
#include "util/counter.h"

struct letter {
    struct incoming_frame frame;
    uint16_t link;
    bool is_for_server;
};

struct letters {
    uint8_t *bytes; /* each letter, and then its frame */
    size_t used, capacity;
};

/* Zeroed, with `wake_fd` set, it is empty. */
struct mailbox {
    pthread_mutex_t lock;
    struct letters waiting, taken;
    size_t read;
    atomic_bool has_letters;
    counter drops;
    int wake_fd;
};

/* From any thread. It copies the frame. */
void mailbox_post(struct mailbox *mailbox, struct letter letter);

/* For its worker. The frame lasts until the next call. */
bool mailbox_take(struct mailbox *mailbox, struct letter *letter);

static inline bool mailbox_has_letters(const struct mailbox *mailbox)
{
    return mailbox->read < mailbox->taken.used ||
           atomic_load_explicit(&mailbox->has_letters, memory_order_relaxed);
}

void mailbox_free(struct mailbox *mailbox);
