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
static void review_step(struct clock_steps *clock, int128 time)
{
    int128 leap = time + clock->offset - clock->previous;
    if (4 * leap > 3 * clock->last_step && 4 * leap < 5 * clock->last_step) {
        clock->offset -= clock->last_step;
        clock->last_step = 0;
    }
    clock->previous = time + clock->offset;
    if (clock->previous >= clock->undoable_until)
        clock->last_step = 0;
}

int128 clock_correct(struct clock_steps *clock, int128 time)
{
    if (clock->last_step != 0)
        review_step(clock, time);
    time += clock->offset;
    if (clock->times++ == 0)
        clock->first = clock->latest = time;
    if (time > clock->latest)
        clock->latest = time;
    return time;
}
