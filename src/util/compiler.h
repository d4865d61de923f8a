/* Short names for what the compiler offers. */
#pragma once

#define LENGTH(array) (sizeof(array) / sizeof((array)[0]))
#define LIKELY(condition) __builtin_expect(!!(condition), 1)
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)
#define ALWAYS_INLINE static inline __attribute__((always_inline))
#define PRINTF_LIKE(text, first) __attribute__((format(printf, text, first)))
#define UNUSED __attribute__((unused))
#define CACHE_LINE 64

__extension__ typedef __int128 int128;
__extension__ typedef unsigned __int128 uint128;
