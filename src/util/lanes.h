/* For loops that work on eight numbers at a time, on the processors that can. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define LANES 8

#if defined(__x86_64__)

#define WITH_LANES __attribute__((target("avx512f,avx512vl,avx512dq,avx512bw,avx512vbmi")))

typedef uint64_t lanes __attribute__((vector_size(8 * LANES)));

/* Earlier processors with AVX-512 lack VBMI, and slow their clocks much on 512 bits. */
static inline bool lanes_are_supported(void)
{
    return __builtin_cpu_supports("avx512vbmi") && __builtin_cpu_supports("avx512bw") &&
           __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");
}

#else

static inline bool lanes_are_supported(void)
{
    return false;
}

#endif
