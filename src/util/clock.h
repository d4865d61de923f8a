/* The system's clocks. */
#pragma once

#include <sys/time.h>
#include <time.h>

#include "util/nanos.h"

static inline nanos clock_read(clockid_t id)
{
    struct timespec now;
    clock_gettime(id, &now);
    return now.tv_sec * SECOND + now.tv_nsec;
}

static inline nanos clock_monotonic(void)
{
    return clock_read(CLOCK_MONOTONIC);
}

/* A clock's time less monotonic time. */
nanos clock_offset_of(clockid_t id);

/* It changes only when the wall clock is stepped. */
static inline nanos clock_wall_offset(void)
{
    return clock_offset_of(CLOCK_REALTIME);
}

void clock_sleep(nanos span);

static inline struct timeval clock_timeval(nanos span)
{
    return (struct timeval){.tv_sec = span / SECOND, .tv_usec = span % SECOND / MICROSECOND};
}
