#include "util/task.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/queue.h>
#include <unistd.h>

#include "util/clock.h"
#include "util/memory.h"
#include "util/thread.h"

#define TURN (3 * MILLISECOND)

struct task {
    TAILQ_ENTRY(task) link;
    task_body *body; /* NULL tells a spare thread to end */
    void *argument;
    pthread_t thread;
    pthread_cond_t turn_begins;
    nanos turn_ends;
    /* The loop waits out a first turn even while the task is away, so that quick requests are
     * carried out whole and in order. */
    bool is_first_turn;
    unsigned away; /* how deeply */
    bool is_away;  /* the same, for the loop */
    bool needs_lock;
};

static struct {
    pthread_mutex_t mutex;
    pthread_cond_t loop_may_go;
    struct task *current, *lock_holder;
    TAILQ_HEAD(, task) waiting, spares;
    size_t count;
    nanos hurries_until; /* after a first turn was waited out in vain, as in a burst of slow ones */
    int event_fd;
    struct event *wake;
} tasks = {.mutex = PTHREAD_MUTEX_INITIALIZER,
           .loop_may_go = PTHREAD_COND_INITIALIZER,
           .waiting = TAILQ_HEAD_INITIALIZER(tasks.waiting),
           .spares = TAILQ_HEAD_INITIALIZER(tasks.spares)};

static _Thread_local struct task *self;

/* The static functions below are called with the mutex held. */

static void wait_for_tasks(nanos deadline)
{
    struct timespec until = {deadline / SECOND, deadline % SECOND};
    pthread_cond_clockwait(&tasks.loop_may_go, &tasks.mutex, CLOCK_MONOTONIC, &until);
}

static void call_loop(void)
{
    eventfd_write(tasks.event_fd, 1);
    pthread_cond_signal(&tasks.loop_may_go);
}

static bool may_run(const struct task *task)
{
    return !task->needs_lock || !tasks.lock_holder || tasks.lock_holder == task;
}

static void give_turn(struct task *task, bool is_first)
{
    nanos turn_ends = task->turn_ends = clock_monotonic() + TURN;
    task->is_first_turn = is_first && turn_ends > tasks.hurries_until;
    tasks.current = task;
    tasks.lock_holder = task->needs_lock ? task : tasks.lock_holder;
    pthread_cond_signal(&task->turn_begins);
    while (tasks.current) {
        if (clock_monotonic() < turn_ends)
            wait_for_tasks(turn_ends);
        else if (!tasks.current->is_away)
            pthread_cond_wait(&tasks.loop_may_go, &tasks.mutex);
        else {
            tasks.current = NULL;
            tasks.hurries_until = turn_ends + 10 * TURN;
        }
    }
}

/* One turn for each task that waits now. False if none could take one. */
static bool give_turns(void)
{
    TAILQ_HEAD(, task) ready = TAILQ_HEAD_INITIALIZER(ready);
    TAILQ_CONCAT(&ready, &tasks.waiting, link);
    bool has_given = false;
    for (struct task *task; (task = TAILQ_FIRST(&ready));) {
        TAILQ_REMOVE(&ready, task, link);
        if (may_run(task)) {
            give_turn(task, false);
            has_given = true;
        } else {
            TAILQ_INSERT_TAIL(&tasks.waiting, task, link);
        }
    }
    return has_given;
}

static void end_turn(void)
{
    if (tasks.current == self)
        tasks.current = NULL;
    pthread_cond_signal(&tasks.loop_may_go);
}

static void await_turn(void)
{
    while (tasks.current != self)
        pthread_cond_wait(&self->turn_begins, &tasks.mutex);
}

/* Goes straight on if the turn is still its own. */
static void take_turn(void)
{
    if (tasks.current == self && may_run(self)) {
        tasks.lock_holder = self->needs_lock ? self : tasks.lock_holder;
        return;
    }
    end_turn();
    TAILQ_INSERT_TAIL(&tasks.waiting, self, link);
    call_loop();
    await_turn();
}

static void give_up_lock(void)
{
    if (tasks.lock_holder != self)
        return;
    tasks.lock_holder = NULL;
    if (!TAILQ_EMPTY(&tasks.waiting))
        call_loop();
}

/* One thread is kept for each body, so that the next task finds its stack and its heap ready. */
static struct task *spare_for(task_body *body)
{
    struct task *spare = TAILQ_FIRST(&tasks.spares);
    while (spare && spare->body != body)
        spare = TAILQ_NEXT(spare, link);
    return spare;
}

static void *run_bodies(void *argument)
{
    self = argument;
    pthread_mutex_lock(&tasks.mutex);
    for (await_turn(); self->body; await_turn()) {
        pthread_mutex_unlock(&tasks.mutex);
        self->body(self->argument);
        assert(!self->away && !self->needs_lock);
        pthread_mutex_lock(&tasks.mutex);
        tasks.count--;
        if (spare_for(self->body)) {
            pthread_detach(self->thread);
            break;
        }
        TAILQ_INSERT_TAIL(&tasks.spares, self, link);
        end_turn();
    }
    end_turn();
    pthread_cond_destroy(&self->turn_begins);
    free(self);
    pthread_mutex_unlock(&tasks.mutex);
    return NULL;
}

static struct task *take_thread(task_body *body, struct error *error)
{
    struct task *task = spare_for(body);
    if (task) {
        TAILQ_REMOVE(&tasks.spares, task, link);
        return task;
    }
    task = must_allocate(1, sizeof *task);
    pthread_cond_init(&task->turn_begins, NULL);
    if (thread_start(&task->thread, "task", run_bodies, task, error))
        return task;
    free(task);
    return NULL;
}

static void on_wake(evutil_socket_t fd, UNUSED short what, UNUSED void *argument)
{
    eventfd_t count;
    eventfd_read(fd, &count);
    pthread_mutex_lock(&tasks.mutex);
    give_turns();
    pthread_mutex_unlock(&tasks.mutex);
}

bool tasks_open(struct event_base *base, struct error *error)
{
    tasks.event_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    if (tasks.event_fd >= 0)
        tasks.wake = event_new(base, tasks.event_fd, EV_READ | EV_PERSIST, on_wake, NULL);
    return (tasks.wake && event_add(tasks.wake, NULL) == 0) ||
           fail_running(error, "cannot create an event: %s", strerror(errno));
}

bool tasks_close(nanos patience)
{
    pthread_mutex_lock(&tasks.mutex);
    for (nanos deadline = clock_monotonic() + patience;
         tasks.count > 0 && clock_monotonic() < deadline;)
        if (!give_turns())
            wait_for_tasks(deadline);
    bool have_ended = tasks.count == 0;
    for (struct task *spare; (spare = TAILQ_FIRST(&tasks.spares));) {
        pthread_t thread = spare->thread;
        TAILQ_REMOVE(&tasks.spares, spare, link);
        spare->body = NULL;
        give_turn(spare, false);
        pthread_join(thread, NULL);
    }
    pthread_mutex_unlock(&tasks.mutex);
    if (tasks.wake && have_ended) {
        event_free(tasks.wake);
        tasks.wake = NULL;
        close(tasks.event_fd);
    }
    return have_ended;
}

bool task_start(task_body *body, void *argument, struct error *error)
{
    assert(!self);
    if (!tasks.wake) {
        body(argument);
        return true;
    }
    pthread_mutex_lock(&tasks.mutex);
    struct task *task = take_thread(body, error);
    bool has_thread = task != NULL;
    if (has_thread) {
        task->body = body;
        task->argument = argument;
        tasks.count++;
        give_turn(task, true);
    }
    pthread_mutex_unlock(&tasks.mutex);
    return has_thread;
}

struct awaited {
    task_body *body;
    void *argument;
    bool has_ended;
};

static void run_awaited(void *argument)
{
    struct awaited *awaited = argument;
    awaited->body(awaited->argument);
    awaited->has_ended = true;
}

void task_run(task_body *body, void *argument)
{
    struct awaited awaited = {body, argument, false};
    struct error error;
    while (!task_start(run_awaited, &awaited, &error))
        clock_sleep(TURN);
    pthread_mutex_lock(&tasks.mutex);
    while (!awaited.has_ended)
        if (!give_turns())
            pthread_cond_wait(&tasks.loop_may_go, &tasks.mutex);
    pthread_mutex_unlock(&tasks.mutex);
}

void task_lock(void)
{
    if (!self)
        return;
    assert(!self->away && !self->needs_lock);
    pthread_mutex_lock(&tasks.mutex);
    self->needs_lock = true;
    take_turn();
    pthread_mutex_unlock(&tasks.mutex);
}

void task_unlock(void)
{
    if (!self)
        return;
    pthread_mutex_lock(&tasks.mutex);
    assert(!self->away && tasks.lock_holder == self);
    self->needs_lock = false;
    give_up_lock();
    pthread_mutex_unlock(&tasks.mutex);
}

void task_leave(enum meanwhile meanwhile)
{
    if (!self || self->away++ > 0)
        return;
    pthread_mutex_lock(&tasks.mutex);
    self->is_away = true;
    if (meanwhile == MEANWHILE_CHANGES)
        give_up_lock();
    if (!self->is_first_turn || clock_monotonic() >= self->turn_ends)
        end_turn();
    pthread_mutex_unlock(&tasks.mutex);
}

void task_enter(void)
{
    if (!self || --self->away > 0)
        return;
    pthread_mutex_lock(&tasks.mutex);
    self->is_away = false;
    take_turn();
    pthread_mutex_unlock(&tasks.mutex);
}

void task_yield(enum meanwhile meanwhile)
{
    if (!self || clock_monotonic() < self->turn_ends)
        return;
    task_leave(meanwhile);
    task_enter();
}

void task_sleep(nanos span)
{
    task_leave(MEANWHILE_CHANGES);
    clock_sleep(span);
    task_enter();
}
