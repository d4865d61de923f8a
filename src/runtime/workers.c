#include "runtime/workers.h"

#include <errno.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "runtime/scheduling.h"
#include "util/clock.h"
#include "util/task.h"

/* Time for a job to reach the workers before any of them has drawn past its instant. */
#define JOB_LEAD (PUMP_LOOKAHEAD + 100 * MICROSECOND)

#define SLOTS_WORTH_MAKING_ELSEWHERE 100000

bool workers_create(struct workers *workers, enum pace pace, const struct run_settings *settings,
                    struct error *error)
{
    *workers = (struct workers){
        .pace = pace, .ended = NEVER, .done_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)};
    if (workers->done_fd < 0)
        return fail_running(error, "cannot create an event: %s", strerror(errno));
    while (workers->count < settings->threads) {
        struct worker *worker =
            worker_create(workers->count, pace, settings, workers->done_fd, error);
        if (!worker)
            return false;
        workers->each[workers->count++] = worker;
    }
    scheduling_keep_clear(settings, workers->count);
    return !settings->locks_memory || scheduling_lock_memory(error);
}

void workers_free(struct workers *workers)
{
    for (unsigned i = 0; i < workers->count; i++)
        worker_free(workers->each[i]);
    if (workers->done_fd >= 0)
        close(workers->done_fd);
}

nanos workers_now(const struct workers *workers)
{
    return workers->is_running
               ? nanos_max(nanos_min(clock_monotonic() - workers->zero, workers->ended), 0)
               : 0;
}

nanos workers_elapsed(const struct workers *workers)
{
    return workers->pace == PACE_VIRTUAL ? atomic_load(&workers->each[0]->reached)
                                         : workers_now(workers);
}

nanos workers_date(const struct workers *workers, nanos time)
{
    return workers->zero + time + clock_wall_offset();
}

void workers_await_time(const struct workers *workers, nanos time)
{
    if (time - workers_now(workers) > MILLISECOND && !workers_have_halted(workers))
        task_sleep(time - workers_now(workers));
}

static nanos call_at(struct workers *workers, worker_job *job, void *argument, nanos wanted)
{
    if (workers_have_halted(workers))
        return workers->ended;
    for (unsigned i = 0; i < workers->count; i++)
        worker_post(workers->each[i], job, argument, wanted);
    nanos latest = 0;
    task_leave(MEANWHILE_QUERIES);
    for (unsigned i = 0; i < workers->count; i++)
        latest = nanos_max(latest, worker_await(workers->each[i]));
    task_enter();
    return latest;
}

nanos workers_call(struct workers *workers, worker_job *job, void *argument)
{
    return call_at(workers, job, argument,
                   workers->is_running ? workers_now(workers) + JOB_LEAD : 0);
}

static void wake_copies(struct worker *worker, UNUSED void *argument, UNUSED nanos at)
{
    engine_take(&worker->pump.engine, &(struct demand){-1, 0, 1}, NULL, 0);
    counter_add(&worker->departures, 1);
}

void workers_wake_copies(struct workers *workers)
{
    workers_call(workers, wake_copies, NULL);
}

struct clock_start {
    const struct workers *workers;
    nanos deadline;
};

static void start_clock(struct worker *worker, void *argument, UNUSED nanos at)
{
    const struct clock_start *start = argument;
    worker->zero = worker->pump.sender.wakeups.zero = start->workers->zero;
    worker->time.zero_date = worker->zero + start->workers->wall_offset;
    worker->deadline = start->deadline;
    worker->running = true;
}

void workers_start_clock(struct workers *workers, nanos zero, nanos deadline)
{
    workers->zero = zero;
    workers_call(workers, start_clock, &(struct clock_start){workers, deadline});
    workers->is_running = true;
}

void workers_halt(struct workers *workers)
{
    for (unsigned i = 0; i < workers->count; i++)
        workers->each[i]->pump.sender.is_halting = true;
    for (unsigned i = 0; i < workers->count; i++)
        worker_halt(workers->each[i]);
    workers->ended = workers_now(workers);
}

struct room {
    const size_t *strands;
    size_t capacities[LIMIT_THREADS]; /* of the tables that are needed, or 0 */
    struct slot_table tables[LIMIT_THREADS];
};

static void measure_room(struct worker *worker, void *argument, UNUSED nanos at)
{
    struct room *room = argument;
    const struct scheduler *scheduler = &worker->pump.engine.scheduler;
    size_t needed = scheduler->slot_count + room->strands[worker->index];
    if (needed > scheduler->slots.capacity && needed > SLOTS_WORTH_MAKING_ELSEWHERE)
        room->capacities[worker->index] = slot_table_capacity_for(needed);
}

static void take_room(struct worker *worker, void *argument, UNUSED nanos at)
{
    struct room *room = argument;
    scheduler_take_table(&worker->pump.engine.scheduler, &room->tables[worker->index]);
}

void workers_make_room(struct workers *workers, const size_t *strands)
{
    if (!workers->is_running)
        return;
    struct room room = {.strands = strands};
    call_at(workers, measure_room, &room, -1);
    size_t total = 0;
    for (unsigned i = 0; i < workers->count; i++)
        total += room.capacities[i];
    if (total == 0)
        return;
    task_leave(MEANWHILE_CHANGES);
    for (unsigned i = 0; i < workers->count; i++)
        if (room.capacities[i] > 0)
            room.tables[i] = slot_table_make(room.capacities[i]);
    task_enter();
    call_at(workers, take_room, &room, -1);
    task_leave(MEANWHILE_CHANGES);
    for (unsigned i = 0; i < workers->count; i++)
        slot_table_free(&room.tables[i]);
    task_enter();
}

static void set_date(struct worker *worker, void *argument, UNUSED nanos at)
{
    worker->time.zero_date = worker->zero + ((const struct workers *)argument)->wall_offset;
}

void workers_follow_wall_clock(struct workers *workers, nanos wall_offset)
{
    if (!is_clock_step(wall_offset, workers->wall_offset))
        return;
    workers->wall_offset = wall_offset;
    call_at(workers, set_date, workers, -1);
}

bool workers_are_done(const struct workers *workers)
{
    for (unsigned i = 0; i < workers->count; i++)
        if (!atomic_load(&workers->each[i]->done))
            return false;
    return true;
}

uint64_t workers_departures(const struct workers *workers)
{
    uint64_t departures = 0;
    for (unsigned i = 0; i < workers->count; i++)
        departures += counter_read(&workers->each[i]->departures);
    return departures;
}

int workers_find_stuck(struct workers *workers)
{
    int stuck = -1;
    for (unsigned i = 0; i < workers->count; i++) {
        struct worker *worker = workers->each[i];
        uint64_t laps = counter_read(&worker->laps);
        if (laps == worker->laps_seen && stuck < 0)
            stuck = (int)i;
        worker->laps_seen = laps;
        eventfd_write(worker->wake_fd, 1);
    }
    return stuck;
}
