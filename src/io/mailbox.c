#include "io/mailbox.h"

#include <stdlib.h>
#include <sys/eventfd.h>

#include "util/memory.h"

void mailbox_init(struct mailbox *mailbox, unsigned worker, int wake_fd)
{
    *mailbox =
        (struct mailbox){.worker = worker, .wake_fd = wake_fd, .lock = PTHREAD_MUTEX_INITIALIZER};
}

void mailbox_free(struct mailbox *mailbox)
{
    free(mailbox->posted.each);
    free(mailbox->taken.each);
}

void mailbox_wake(const struct mailbox *mailbox)
{
    eventfd_write(mailbox->wake_fd, 1);
}

void mailbox_post(struct mailbox *mailbox, struct sleeper sleeper)
{
    struct sleepers *posted = &mailbox->posted;
    pthread_mutex_lock(&mailbox->lock);
    posted->each = must_reserve(posted->each, &posted->capacity, posted->count + 1, sizeof sleeper);
    posted->each[posted->count++] = sleeper;
    bool had_mail = atomic_exchange(&mailbox->has_mail, true);
    pthread_mutex_unlock(&mailbox->lock);
    if (!had_mail)
        mailbox_wake(mailbox);
}

const struct sleepers *mailbox_take(struct mailbox *mailbox)
{
    struct sleepers spare = {mailbox->taken.each, 0, mailbox->taken.capacity};
    pthread_mutex_lock(&mailbox->lock);
    mailbox->taken = mailbox->posted;
    mailbox->posted = spare;
    mailbox->has_mail = false;
    pthread_mutex_unlock(&mailbox->lock);
    return &mailbox->taken;
}
