/*
 * Counts packets by when they were sent, over the last second. A sender and its receiver use the
 * same slots, so the difference of their counts is what is still on its way.
 */
#pragma once

#include <stdint.h>

#include "util/nanos.h"

#define RECENT_SLOT_BITS 26 /* 67 ms */
#define RECENT_SLOTS 16

/* Zeroed, it is empty. */
struct recent {
    struct recent_slot {
        uint32_t number, packets;
    } slots[RECENT_SLOTS];
};

static inline uint32_t recent_slot_at(nanos time)
{
    return (uint32_t)(nanos_max(time, 0) >> RECENT_SLOT_BITS);
}

static inline void recent_add(struct recent *recent, nanos time, uint32_t packets)
{
    uint32_t number = recent_slot_at(time);
    struct recent_slot *slot = &recent->slots[number % RECENT_SLOTS];
    if (slot->number < number)
        *slot = (struct recent_slot){number, 0};
    slot->packets += slot->number == number ? packets : 0;
}

/* From the start of the slot that `time` is in. */
static inline uint64_t recent_since(const struct recent *recent, nanos time)
{
    uint64_t packets = 0;
    for (int i = 0; i < RECENT_SLOTS; i++)
        packets += recent->slots[i].number >= recent_slot_at(time) ? recent->slots[i].packets : 0;
    return packets;
}
