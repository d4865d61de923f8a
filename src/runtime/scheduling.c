#include "runtime/scheduling.h"

#include <errno.h>
#include <sched.h>
#include <string.h>
#include <sys/mman.h>

bool scheduling_apply(pthread_t thread, unsigned index, const struct run_settings *settings,
                      struct error *error)
{
    if (settings->cpu_count > 0) {
        cpu_set_t cpus;
        CPU_ZERO(&cpus);
        CPU_SET(settings->cpus[index], &cpus);
        if (pthread_setaffinity_np(thread, sizeof cpus, &cpus) != 0)
            return fail_input(error,
                              "--cpus: CPU %u is not available to this process; choose among those "
                              "that `taskset -pc $$` lists",
                              settings->cpus[index]);
    }
    struct sched_param parameters = {.sched_priority = settings->priority};
    if (settings->priority > 0 && pthread_setschedparam(thread, SCHED_FIFO, &parameters) != 0)
        return fail_running(
            error, "--priority needs the CAP_SYS_NICE capability, or `ulimit -r` of %d or more",
            settings->priority);
    return true;
}

void scheduling_keep_clear(const struct run_settings *settings, unsigned workers)
{
    cpu_set_t cpus;
    if (settings->cpu_count == 0 || sched_getaffinity(0, sizeof cpus, &cpus) < 0)
        return;
    for (unsigned i = 0; i < workers; i++)
        CPU_CLR(settings->cpus[i], &cpus);
    if (CPU_COUNT(&cpus) > 0)
        sched_setaffinity(0, sizeof cpus, &cpus);
}

bool scheduling_lock_memory(struct error *error)
{
    if (mlockall(MCL_CURRENT | MCL_FUTURE) < 0)
        return fail_running(
            error,
            "--lock-memory: %s; it needs the CAP_IPC_LOCK capability, or a higher `ulimit -l`",
            strerror(errno));
    return true;
}
