#include "measure/receive/threads.h"

#include <errno.h>
#include <poll.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "util/clock.h"
#include "util/log.h"
#include "util/thread.h"

/* The longer ago a tap was seen empty, the less its timestamps can be checked. */
#define LONGEST_SLEEP_MILLISECONDS 100

#define EMPTY_POLLS_BEFORE_YIELDING 64

struct receive_thread {
    _Alignas(CACHE_LINE) counter emptied_at; /* all that had come by then has been taken */
    const struct receive_threads *all;
    struct tap **taps;
    size_t count, capacity;
    pthread_t thread;
    bool is_running;
};

struct receive_threads {
    struct receive_thread each[2 * LIMIT_THREADS]; /* one that sleeps, one that polls, and so on */
    int wake_fd;
    atomic_bool is_ending;
};

static bool take_from_each(struct receive_thread *own)
{
    nanos began = clock_monotonic();
    bool has_more = false;
    for (size_t i = 0; i < own->count; i++)
        has_more |= own->taps[i]->take(own->taps[i]);
    if (!has_more)
        counter_set(&own->emptied_at, (uint64_t)began);
    return has_more;
}

static void *wait_for_frames(void *argument)
{
    struct receive_thread *own = argument;
    struct pollfd *waits = must_allocate(own->count + 1, sizeof *waits);
    for (size_t i = 0; i <= own->count; i++)
        waits[i] = (struct pollfd){.fd = i < own->count ? own->taps[i]->fd : own->all->wake_fd,
                                   .events = POLLIN};
    while (!own->all->is_ending)
        if (!take_from_each(own))
            poll(waits, own->count + 1, LONGEST_SLEEP_MILLISECONDS);
    free(waits);
    return NULL;
}

static void *poll_for_frames(void *argument)
{
    struct receive_thread *own = argument;
    for (unsigned empty = 0; !own->all->is_ending;) {
        empty = take_from_each(own) ? 0 : empty + 1;
        if (empty > EMPTY_POLLS_BEFORE_YIELDING) /* for a host with too few cores */
            sched_yield();
    }
    return NULL;
}

struct receive_threads *receive_threads_start(struct tap *const *taps, size_t count,
                                              struct error *error)
{
    struct receive_threads *threads = must_bulk_allocate(sizeof *threads);
    for (size_t i = 0; i < count; i++) {
        struct receive_thread *own = &threads->each[2 * taps[i]->thread + (taps[i]->fd < 0)];
        own->taps = must_reserve(own->taps, &own->capacity, own->count + 1, sizeof(struct tap *));
        own->taps[own->count++] = taps[i];
        own->all = threads;
    }
    threads->wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    bool started = threads->wake_fd >= 0 ||
                   fail_running(error, "cannot start receiving: %s; raise the limit on open files",
                                strerror(errno));
    for (size_t i = 0; started && i < LENGTH(threads->each); i++) {
        struct receive_thread *own = &threads->each[i];
        if (own->count > 0)
            started = own->is_running = thread_start(
                &own->thread, "receiver", i % 2 ? poll_for_frames : wait_for_frames, own, error);
    }
    if (started)
        return threads;
    receive_threads_free(threads);
    return NULL;
}

void receive_threads_warn_if_idle(unsigned threads, double busy, const char *cause)
{
    if (threads > 1 && busy < threads)
        log_warning("%.0f of the %u --receive-threads will be idle: %s", threads - busy, threads,
                    cause);
}

nanos receive_threads_emptied_at(const struct receive_threads *threads)
{
    nanos earliest = NEVER;
    for (size_t i = 0; i < LENGTH(threads->each); i++)
        if (threads->each[i].is_running)
            earliest = nanos_min(earliest, (nanos)counter_read(&threads->each[i].emptied_at));
    return earliest;
}

void receive_threads_drain(struct receive_threads *threads, nanos limit)
{
    nanos began = clock_monotonic();
    eventfd_write(threads->wake_fd, 1);
    while (receive_threads_emptied_at(threads) < began && clock_monotonic() < began + limit)
        clock_sleep(100 * MICROSECOND);
    eventfd_read(threads->wake_fd, &(eventfd_t){0});
}

void receive_threads_free(struct receive_threads *threads)
{
    threads->is_ending = true;
    eventfd_write(threads->wake_fd, 1);
    for (size_t i = 0; i < LENGTH(threads->each); i++) {
        if (threads->each[i].is_running)
            pthread_join(threads->each[i].thread, NULL);
        free(threads->each[i].taps);
    }
    if (threads->wake_fd >= 0)
        close(threads->wake_fd);
    bulk_free(threads, sizeof *threads);
}
