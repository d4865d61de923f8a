#include "util/parallel.h"

#include <sched.h>
#include <stdatomic.h>

#include "util/limits.h"
#include "util/thread.h"

struct jobs {
    void (*job)(void *context, size_t index);
    void *context;
    size_t count;
    atomic_size_t next;
};

static _Thread_local bool is_in_job;

static void *take_jobs(void *argument)
{
    struct jobs *jobs = argument;
    bool was_in_job = is_in_job;
    is_in_job = was_in_job || jobs->count > 1;
    for (size_t index; (index = atomic_fetch_add(&jobs->next, 1)) < jobs->count;)
        jobs->job(jobs->context, index);
    is_in_job = was_in_job;
    return NULL;
}

void parallel_for(size_t count, void (*job)(void *context, size_t index), void *context)
{
    struct jobs jobs = {job, context, count, 0};
    pthread_t threads[LIMIT_THREADS];
    struct error unused; /* with fewer threads, the jobs only take longer */
    cpu_set_t allowed;
    size_t processors = 1, started = 0;
    if (!is_in_job && sched_getaffinity(0, sizeof allowed, &allowed) == 0)
        processors = (size_t)CPU_COUNT(&allowed);
    while (started + 1 < processors && started + 1 < count && started < LIMIT_THREADS &&
           thread_start(&threads[started], "compute", take_jobs, &jobs, &unused))
        started++;
    take_jobs(&jobs);
    while (started > 0)
        pthread_join(threads[--started], NULL);
}
