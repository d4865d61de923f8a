/* The numbers and dates in a table's cells. */
#pragma once

#include <stdbool.h>

#include "base/compiler.h"

/* A decimal with 18 places. A double would lose the nanoseconds of a date, and drift in a sum. */
typedef int128 exact;

#define EXACT_ONE ((exact)1000000000000000000)
#define EXACT_MOST (EXACT_ONE * EXACT_ONE)

/* `mark` gets the decimal point or comma, or 0 where there is none. */
bool cell_number(const char *text, exact *number, char *mark);

/* A date and time, or a time of day, in seconds. Without a zone it is taken for UTC. */
bool cell_date(const char *text, exact *seconds);
