#include "trace/clock_steps.h"

bool clock_find_step(struct clock_steps *clock, int128 time, int128 next, int128 least_step)
{
    if (next < time || !clock_may_have_stepped(clock, next, least_step))
        return false;
    /* The gap across the step is lost, so the mean stands in for it. */
    int128 gap =
        clock->times > 1 ? (clock->latest - clock->first) / (clock->times - 1) : next - time;
    clock->last_step = clock->latest + gap - (time + clock->offset);
    clock->offset += clock->last_step;
    clock->undoable_until = clock->latest + clock->last_step;
    clock->previous = time + clock->offset;
    clock->steps++;
    return true;
}

/* A leap forward by as much shows that the step was only a run of stray times. */
static bool undoes_step(const struct clock_steps *clock, int128 leap)
{
    return clock->previous < clock->undoable_until && 4 * leap > 3 * clock->last_step &&
           4 * leap < 5 * clock->last_step;
}

int128 clock_correct(struct clock_steps *clock, int128 time)
{
    if (UNLIKELY(clock->last_step) && undoes_step(clock, time + clock->offset - clock->previous)) {
        clock->offset -= clock->last_step;
        clock->last_step = 0;
    }
    time += clock->offset;
    if (clock->times++ == 0)
        clock->first = clock->latest = time;
    clock->latest = time > clock->latest ? time : clock->latest;
    return clock->previous = time;
}
