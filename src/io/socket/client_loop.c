#include "io/socket/client_loop.h"

#include <errno.h>
#include <semaphore.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "util/limits.h"
#include "util/thread.h"

struct client_loop {
    size_t holders;
    pthread_t thread;
    struct event_base *base;
    struct event *wake;
    int wake_fd;

    pthread_mutex_t lock; /* of the jobs */
    struct loop_job *first, *last;
};

static struct client_loop loops[LIMIT_THREADS];
static pthread_mutex_t holding = PTHREAD_MUTEX_INITIALIZER;

static void on_wake(evutil_socket_t fd, UNUSED short what, void *argument)
{
    struct client_loop *loop = argument;
    eventfd_t count;
    eventfd_read(fd, &count);
    pthread_mutex_lock(&loop->lock);
    struct loop_job *job = loop->first;
    loop->first = NULL;
    pthread_mutex_unlock(&loop->lock);
    while (job) {
        struct loop_job taken = *job; /* running it hands it back to its owner */
        taken.run(taken.argument);
        job = taken.next;
    }
}

static void *serve(void *base)
{
    event_base_dispatch(base);
    return NULL;
}

static void close_loop(struct client_loop *loop)
{
    if (loop->wake)
        event_free(loop->wake);
    if (loop->base)
        event_base_free(loop->base);
    if (loop->wake_fd >= 0)
        close(loop->wake_fd);
}

static bool open_loop(struct client_loop *loop, struct error *error)
{
    *loop = (struct client_loop){.wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK),
                                 .lock = PTHREAD_MUTEX_INITIALIZER};
    loop->base = loop->wake_fd < 0 ? NULL : event_base_new();
    if (loop->base)
        loop->wake = event_new(loop->base, loop->wake_fd, EV_READ | EV_PERSIST, on_wake, loop);
    if (!loop->wake || event_add(loop->wake, NULL) != 0)
        error_set(error, STATUS_FAILED, "cannot start a client: %s; raise the limit on open files",
                  strerror(errno));
    else if (thread_start(&loop->thread, "client", serve, loop->base, error))
        return true;
    close_loop(loop);
    return false;
}

struct client_loop *client_loop_hold(unsigned worker, struct error *error)
{
    struct client_loop *loop = &loops[worker];
    pthread_mutex_lock(&holding);
    bool is_open = loop->holders > 0 || open_loop(loop, error);
    loop->holders += is_open;
    pthread_mutex_unlock(&holding);
    return is_open ? loop : NULL;
}

static void quit(void *base)
{
    event_base_loopbreak(base);
}

void client_loop_release(struct client_loop *loop)
{
    pthread_mutex_lock(&holding);
    if (--loop->holders == 0) {
        client_loop_call(loop, quit, loop->base);
        pthread_join(loop->thread, NULL);
        close_loop(loop);
    }
    pthread_mutex_unlock(&holding);
}

struct event_base *client_loop_base(const struct client_loop *loop)
{
    return loop->base;
}

void client_loop_post(struct client_loop *loop, struct loop_job *job)
{
    pthread_mutex_lock(&loop->lock);
    bool was_idle = !loop->first;
    job->next = NULL;
    *(was_idle ? &loop->first : &loop->last->next) = job;
    loop->last = job;
    pthread_mutex_unlock(&loop->lock);
    if (was_idle)
        eventfd_write(loop->wake_fd, 1);
}

struct call {
    void (*run)(void *argument);
    void *argument;
    sem_t done;
};

static void run_call(void *argument)
{
    struct call *call = argument;
    call->run(call->argument);
    sem_post(&call->done);
}

void client_loop_call(struct client_loop *loop, void (*run)(void *argument), void *argument)
{
    struct call call = {.run = run, .argument = argument};
    struct loop_job job = {.run = run_call, .argument = &call};
    sem_init(&call.done, 0, 0);
    client_loop_post(loop, &job);
    while (sem_wait(&call.done) < 0)
        continue;
    sem_destroy(&call.done);
}
