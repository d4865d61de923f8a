/* A decimal with 18 places. A double would lose the nanoseconds of a date, and drift in a sum. */
#pragma once

#include <stdbool.h>

#include "util/compiler.h"

typedef int128 exact;

#define EXACT_PLACES 18
#define EXACT_ONE ((exact)1000000000000000000)
#define EXACT_MOST (EXACT_ONE * EXACT_ONE)

static inline bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}
