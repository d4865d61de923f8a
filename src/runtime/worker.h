/* A thread that drives one pump. The control thread reaches its engine only through calls. */
#pragma once

#include <pthread.h>
#include <semaphore.h>

#include "runtime/pump.h"

struct worker;

/* Runs on the worker, once every packet before `at` has left and none after it is drawn. */
typedef void worker_job(struct worker *worker, void *argument, nanos at);

struct worker {
    struct timebase time;
    struct pump pump;
    unsigned index;
    const struct run_settings *settings;

    /* Set by a job, to let it run. */
    bool running;
    nanos zero;     /* the monotonic time of time 0 */
    nanos deadline; /* at top speed */
    bool quitting;

    bool has_no_more_arrivals; /* in a run with connections */

    /* For the control thread. */
    atomic_bool done;      /* a run that is no daemon has nothing left to send */
    _Atomic nanos reached; /* its progress, on the run's clock */
    counter departures;    /* grows when streams finish */
    counter laps;          /* grows for as long as it is not stuck */
    uint64_t laps_seen;
    int done_fd; /* an eventfd that it signals with `done` */

    worker_job *_Atomic job;
    void *argument;
    nanos job_at, job_posted_at;
    sem_t job_done;

    pthread_t thread;
    bool has_thread;
    int wake_fd;
    struct event_base *base;
    struct event *timer, *wake;
    nanos margin;
};

struct worker *worker_create(unsigned index, enum pace pace, const struct run_settings *settings,
                             int done_fd, struct error *error);

/* Asks for a job to run at a time on the run's clock, or as soon as it can with -1. */
void worker_post(struct worker *worker, worker_job *job, void *argument, nanos at);

/* Waits for the job, and returns the time at which it took effect. */
nanos worker_await(struct worker *worker);

/* Ends the thread. The counters stay readable until worker_free(). */
void worker_halt(struct worker *worker);
void worker_free(struct worker *worker);
