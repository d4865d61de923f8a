/* The 18 bytes that end a payload and identify the packet. freshet-scenario(5) gives the format. */
#pragma once

#include <stdbool.h>

#include "net/packet/wire.h"
#include "util/nanos.h"

#define STAMP_BYTES 18
#define STAMP_VERSION 0xf1
#define STAMP_SOURCES (1 << 24)
#define STAMP_TIME_BITS 40
#define STAMP_TIME_MASK ((UINT64_C(1) << STAMP_TIME_BITS) - 1)
#define STAMP_FIRST_FACTOR UINT64_C(0x9e3779b97f4a7c15)
#define STAMP_SECOND_FACTOR UINT64_C(0xbf58476d1ce4e5b9)

struct stamp {
    uint32_t source;   /* 24 bits; new each time a source starts */
    uint32_t copy;     /* 24 bits */
    uint32_t sequence; /* the low bits of the copy's count */
    nanos sent;        /* the low 40 bits of the wall clock */
};

static inline uint16_t stamp_check(uint64_t first, uint64_t second)
{
    return (uint16_t)((first * STAMP_FIRST_FACTOR + second * STAMP_SECOND_FACTOR) >> 48);
}

/* False where the bytes are no stamp. */
static inline bool stamp_read(const uint8_t *at, struct stamp *stamp)
{
    uint64_t first = get64(at);
    uint64_t second = get64(at + 8);
    *stamp =
        (struct stamp){(uint32_t)(first >> STAMP_TIME_BITS), (uint32_t)(second >> 32) & 0xffffff,
                       (uint32_t)second, (nanos)(first & STAMP_TIME_MASK)};
    return at[8] == STAMP_VERSION && get16(at + 16) == stamp_check(first, second);
}

/* `later` less `earlier`, of which only the low bits count. It is right within nine minutes either
 * way. */
static inline nanos stamp_time_between(nanos earlier, nanos later)
{
    const nanos half = (nanos)1 << (STAMP_TIME_BITS - 1);
    return (nanos)((uint64_t)(later - earlier + half) & STAMP_TIME_MASK) - half;
}

/* Returns what the bytes add to a checksum when they start on an even offset. */
static inline uint64_t stamp_write(uint8_t *at, struct stamp stamp)
{
    uint64_t first =
        (uint64_t)stamp.source << STAMP_TIME_BITS | ((uint64_t)stamp.sent & STAMP_TIME_MASK);
    uint64_t second = (uint64_t)STAMP_VERSION << 56 | (uint64_t)stamp.copy << 32 | stamp.sequence;
    uint16_t check = stamp_check(first, second);
    put64(at, first);
    put64(at + 8, second);
    put16(at + 16, check);
    return sum_of64(first) + sum_of64(second) + check;
}
