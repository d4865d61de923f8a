#include "runtime/wall_clock.h"

#include "runtime/runtime_private.h"
#include "util/clock.h"

static void set_date(struct worker *worker, void *argument, UNUSED nanos at)
{
    worker->time.zero_date = worker->zero + ((const struct runtime *)argument)->wall_offset;
}

void wall_clock_follow(struct runtime *runtime)
{
    nanos offset =
        runtime->receiver ? receiver_wall_offset(runtime->receiver) : clock_wall_offset();
    if (!is_clock_step(offset, runtime->wall_offset))
        return;
    runtime->wall_offset = offset;
    for (unsigned i = 0; i < runtime->worker_count; i++)
        worker_post(runtime->workers[i], set_date, runtime, -1);
    for (unsigned i = 0; i < runtime->worker_count; i++)
        worker_await(runtime->workers[i]);
}
