#include "runtime/mailbox.h"

#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>

#include "util/memory.h"

#define MOST_WAITING_BYTES ((size_t)8 << 20)

void mailbox_post(struct mailbox *mailbox, struct letter letter)
{
    struct letters *waiting = &mailbox->waiting;
    pthread_mutex_lock(&mailbox->lock);
    size_t at = waiting->used;
    if (at < MOST_WAITING_BYTES) {
        waiting->used += sizeof letter + letter.frame.size;
        waiting->bytes = must_reserve(waiting->bytes, &waiting->capacity, waiting->used, 1);
        memcpy(waiting->bytes + at, &letter, sizeof letter);
        memcpy(waiting->bytes + at + sizeof letter, letter.frame.bytes, letter.frame.size);
        atomic_store_explicit(&mailbox->has_letters, true, memory_order_relaxed);
    } else {
        counter_add(&mailbox->drops, 1);
    }
    pthread_mutex_unlock(&mailbox->lock);
    if (at == 0)
        eventfd_write(mailbox->wake_fd, 1);
}

bool mailbox_take(struct mailbox *mailbox, struct letter *letter)
{
    if (!mailbox_has_letters(mailbox))
        return false;
    if (mailbox->read == mailbox->taken.used) {
        struct letters empty = {mailbox->taken.bytes, 0, mailbox->taken.capacity};
        pthread_mutex_lock(&mailbox->lock);
        mailbox->taken = mailbox->waiting;
        mailbox->waiting = empty;
        atomic_store_explicit(&mailbox->has_letters, false, memory_order_relaxed);
        pthread_mutex_unlock(&mailbox->lock);
        mailbox->read = 0;
    }
    memcpy(letter, mailbox->taken.bytes + mailbox->read, sizeof *letter);
    letter->frame.bytes = mailbox->taken.bytes + mailbox->read + sizeof *letter;
    mailbox->read += sizeof *letter + letter->frame.size;
    return true;
}

void mailbox_free(struct mailbox *mailbox)
{
    free(mailbox->waiting.bytes);
    free(mailbox->taken.bytes);
}
