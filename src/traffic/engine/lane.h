/*
 * One worker's place in a source that --spread has put on all of them. Each draws the whole source.
 * They take turns to send a split copy, and each numbers its own packets as a flow of their own, so
 * that no order is promised between threads.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Turns of one packet would hide a device that swaps neighbours, and long ones would make bursts.
 */
#define TURN_PACKETS 16

/* One lane's progress through one copy. */
struct turn {
    uint64_t first;    /* the copy's sequence number at which this turn, or the next, begins */
    uint64_t numbered; /* the lane's own numbers that have been used */
};

struct lane {
    uint32_t index, count; /* 0 of 1 where the source is not spread */
    uint32_t split_copies; /* any later copy goes whole to one lane */
    struct turn *turns;    /* by copy */
};

/* Ask about each of the copy's sequence numbers, in order. */
static inline bool lane_has_turn(const struct lane *lane, struct turn *turn, uint64_t sequence)
{
    if (sequence < turn->first)
        return false;
    if (sequence == turn->first + TURN_PACKETS - 1)
        turn->first += (uint64_t)TURN_PACKETS * lane->count;
    return true;
}
