/*
 * Seeded random streams. What a seed gives is a promise to users, so nothing here may change.
 * The generator is Blackman and Vigna's xoroshiro128++; keys are mixed as in SplitMix64.
 */
#pragma once

#include <stdint.h>

#include "util/compiler.h"

struct random {
    uint64_t a, b;
};

/* Each use has its own stream, so that adding one to a source moves none of the others. */
enum purpose {
    PURPOSE_ARRIVALS = 1,
    PURPOSE_SIZE,
    PURPOSE_BATCH,
    PURPOSE_FIELDS,
    PURPOSE_IDENTITY,
    PURPOSE_CONTENT,
    PURPOSE_ERRORS,
    PURPOSE_CONNECTION
};

static inline uint64_t random_mix(uint64_t x)
{
    x = (x ^ x >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    x = (x ^ x >> 27) * UINT64_C(0x94d049bb133111eb);
    return x ^ x >> 31;
}

/* The key of the index'th child of a key. */
static inline uint64_t random_key(uint64_t parent, uint64_t index)
{
    return random_mix(parent + (index + 1) * UINT64_C(0x9e3779b97f4a7c15));
}

uint64_t random_key_of_text(uint64_t parent, const char *text);

static inline struct random random_stream(uint64_t key)
{
    return (struct random){random_key(key, 0), random_key(key, 1)};
}

/* A stream for one packet of one copy. It needs no state, so a skipped packet moves no other. */
static inline struct random random_for_packet(uint64_t key, uint32_t copy, uint64_t ordinal)
{
    return random_stream(random_key(random_key(key, copy), ordinal));
}

static inline uint64_t rotate_left(uint64_t x, int bits)
{
    return x << bits | x >> (64 - bits);
}

static inline uint64_t random_bits(struct random *random)
{
    uint64_t a = random->a;
    uint64_t both = a ^ random->b;
    uint64_t result = rotate_left(a + random->b, 17) + a;
    random->a = rotate_left(a, 49) ^ both ^ both << 21;
    random->b = rotate_left(both, 28);
    return result;
}

/* Uniform, and never 0 or 1. */
static inline double random_uniform(struct random *random)
{
    return ((double)(int64_t)(random_bits(random) >> 12) + 0.5) * 0x1p-52;
}

/* A seed below 2^53 from the kernel. */
uint64_t random_fresh_seed(void);
