#include "trace/clock_steps.h"

/* A writer holds a batch for no longer, and comes back to it within a few of its lengths. */
#define LONGEST_BATCH_SECONDS 60
#define BATCHES_AHEAD 4
#define LEAST_SECONDS_AHEAD 2
#define LEAST_TIMES_AHEAD 8

/* Or a trace that only falls would be searched to its end from every time. */
#define MOST_FALLS_AHEAD 64

static bool takes_back(int128 leap, int128 step)
{
    return 4 * leap > 3 * step && 4 * leap < 5 * step;
}

static void note_disorder(struct clock_steps *clock, int128 back, int128 second)
{
    clock->disorder = back;
    clock->disorder_until = clock->latest + LEAST_SECONDS_AHEAD * second + BATCHES_AHEAD * back;
}

/*
 * Whether later times explain a fall of `back` without a step. Stray ones soon leap forward by as
 * much. Batches fall again and again, each from further on.
 */
static bool is_out_of_order(struct clock_steps *clock, int128 time, int128 back, int128 step,
                            const struct later_times *later)
{
    int128 horizon = time + LEAST_SECONDS_AHEAD * later->second;
    if (back <= LONGEST_BATCH_SECONDS * later->second)
        horizon += BATCHES_AHEAD * back;
    int128 least_fall = later->second / STEP_PARTS_OF_SECOND / 2;
    int128 previous = time, peak = time, next;
    for (size_t i = 0, falls = 0;
         falls < MOST_FALLS_AHEAD && (peak < horizon || i < LEAST_TIMES_AHEAD) &&
         later->read(later->context, i, &next);
         i++, previous = next) {
        if (previous < time + back && takes_back(next - previous, step)) {
            clock->strays_end = clock->times + i + 1;
            return true;
        }
        if (peak < horizon && 2 * (peak - next) >= back && 2 * (next - time) >= back) {
            note_disorder(clock, back, later->second);
            return true;
        }
        bool has_fallen = peak - next >= least_fall;
        falls += has_fallen;
        peak = has_fallen || next > peak ? next : peak;
    }
    return false;
}

bool clock_find_step(struct clock_steps *clock, int128 time, int128 least_step,
                     const struct later_times *later)
{
    int128 back = clock->latest - (time + clock->offset);
    int128 next;
    if (back <= 2 * clock->disorder && clock->latest <= clock->disorder_until) {
        note_disorder(clock, clock->disorder, later->second);
        return false;
    }
    if (clock->times < clock->strays_end || !later->read(later->context, 0, &next) || next < time ||
        !clock_may_have_stepped(clock, next, least_step))
        return false;
    /* The gap across the step is lost, so the mean stands in for it. */
    int128 gap =
        clock->times > 1 ? (clock->latest - clock->first) / (clock->times - 1) : next - time;
    if (is_out_of_order(clock, time, back, back + gap, later))
        return false;
    clock->last_step = back + gap;
    clock->offset += clock->last_step;
    clock->undoable_until = clock->latest + clock->last_step;
    clock->previous = time + clock->offset;
    clock->steps++;
    return true;
}

/* A leap forward by as much shows that the clock was put right again. */
static void review_step(struct clock_steps *clock, int128 time)
{
    if (takes_back(time + clock->offset - clock->previous, clock->last_step)) {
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
